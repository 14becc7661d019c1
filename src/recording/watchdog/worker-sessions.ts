import type { Session } from 'node:inspector';
import { now } from '../../util/runtime';
import type { InspectorRequest, WatchedThread } from './protocol';
import { FLAG, PROBE_END_WAIT_MS } from './shared-state';

const PROBE_START_WAIT_MS = 200;
// A worker that did get its termination is gone by then. A message that met it on its way out could abort Node.
const REPEAT_TERMINATION_AFTER_MS = 100;

/** Runs in the watchdog. Its inspector sessions with workers, which pass through its one with the main thread. */
export class WorkerSessions {
  /** Each live worker's session, by its `threadId`. */
  readonly #sessionIds = new Map<number, string>();
  /** By session: the last requests that a worker has not answered all of, and the id of the last of them. */
  readonly #unanswered = new Map<
    string,
    { id: number; flags: Int32Array; requests: readonly InspectorRequest[] }
  >();
  /** When each worker that was terminated in a probe answered so, by session. */
  readonly #terminatedAt = new Map<string, number>();
  #lastId = 0;

  constructor(
    private readonly session: Session,
    onWorkerGone: (threadId: number) => void,
  ) {
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      // The title reads `[worker 3] name`. `workerId` is not the `threadId`.
      this.#sessionIds.set(Number(/\d+/.exec(workerInfo.title)?.[0]), sessionId);
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params }) =>
      this.#onAnswer(params.sessionId, params.message),
    );
    session.on('NodeWorker.detachedFromWorker', ({ params }) => {
      this.#stopAwaiting(params.sessionId);
      this.#terminatedAt.delete(params.sessionId);
      for (const [threadId, sessionId] of this.#sessionIds)
        if (sessionId === params.sessionId && this.#sessionIds.delete(threadId)) onWorkerGone(threadId);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  }

  get isWaiting(): boolean {
    return this.#unanswered.size + this.#terminatedAt.size > 0;
  }

  /** False for a worker that has ended, and for one whose session has not come through yet. */
  post({ threadId, shared: { flags } }: WatchedThread, requests: readonly InspectorRequest[]): boolean {
    const sessionId = this.#sessionIds.get(threadId);
    if (sessionId === undefined) return false;
    Atomics.store(flags, FLAG.probeInTransit, 1);
    // Before they are sent, since an answer can interrupt this thread at any point.
    this.#unanswered.set(sessionId, { id: this.#lastId + requests.length, flags, requests });
    for (const { method, params } of requests) this.#send(sessionId, method, params);
    return true;
  }

  /** A termination during a probe ends only the probe, and the code under it would run on for ever. */
  repeatLostTerminations(): void {
    for (const [sessionId, at] of this.#terminatedAt) {
      if (now() - at < REPEAT_TERMINATION_AFTER_MS) continue;
      this.#terminatedAt.delete(sessionId);
      this.#send(sessionId, 'Runtime.terminateExecution');
    }
  }

  /** An exiting process terminates its workers, and with no session a lost termination cannot be repeated. */
  letProbesEnd(): void {
    const startedAt = now();
    const isWorthWaiting = ({ flags }: { flags: Int32Array }): boolean =>
      now() - startedAt < (Atomics.load(flags, FLAG.inProbe) ? PROBE_END_WAIT_MS : PROBE_START_WAIT_MS);
    while ([...this.#unanswered.values()].some(isWorthWaiting) || this.#terminatedAt.size > 0)
      this.repeatLostTerminations();
    for (const sessionId of this.#unanswered.keys()) this.#stopAwaiting(sessionId);
  }

  #send(sessionId: string, method: string, params?: object): void {
    const message = JSON.stringify({ id: ++this.#lastId, method, params });
    this.session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
  }

  #onAnswer(sessionId: string, message: string): void {
    const { id, error } = JSON.parse(message) as { id?: number; error?: { message: string } };
    if (error?.message === 'Execution was terminated') this.#terminatedAt.set(sessionId, now());
    const sent = this.#unanswered.get(sessionId);
    if (!sent || id === undefined) return;
    sent.requests[sent.requests.length - 1 - (sent.id - id)]?.onAnswer?.(error?.message);
    if (id === sent.id) this.#stopAwaiting(sessionId);
  }

  #stopAwaiting(sessionId: string): void {
    const probe = this.#unanswered.get(sessionId);
    if (probe) Atomics.store(probe.flags, FLAG.probeInTransit, 0);
    this.#unanswered.delete(sessionId);
  }
}
