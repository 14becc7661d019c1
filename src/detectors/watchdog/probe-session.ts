import { Session } from 'node:inspector';
import { parentPort } from 'node:worker_threads';
import { now } from '../../util/runtime';
import { LIFE, type WatchedThread } from './protocol';
import { FLAG, PROBE_END_WAIT_MS } from './shared-state';

const PROBE_START_WAIT_MS = 200;

/**
 * The watchdog thread's inspector session with the main thread, which also carries probes into workers. It is
 * kept from one probe to the next, because closing any session resets V8's heap profiler, and with it whatever
 * recording someone else is making.
 */
export class ProbeSession {
  #session: Session | undefined;
  /** Each live worker's inspector session, by its `threadId`. Undefined until a worker first needs a probe. */
  #workers: Map<number, string> | undefined;
  /** The last probe of each worker that has not answered it, by session. */
  readonly #unanswered = new Map<string, { id: number; flags: Int32Array }>();
  #lastId = 0;

  constructor(
    private readonly main: WatchedThread,
    private readonly onWorkerGone: (threadId: number) => void,
  ) {
    parentPort?.on('message', () => this.closeIfAsked());
  }

  /** A worker that has ended cannot be reached, nor one whose session has not come through yet. */
  post(thread: WatchedThread): 'posted' | 'refused' | 'unreachable' {
    const [{ flags }, mainFlags] = [thread.shared, this.main.shared.flags];
    for (const each of [flags, mainFlags]) Atomics.store(each, FLAG.posting, 1);
    try {
      Atomics.store(flags, FLAG.probePending, 1);
      // A probe for a worker passes through the main thread, so it waits for that too.
      const isHeld = Atomics.load(flags, FLAG.holdProbes) || Atomics.load(mainFlags, FLAG.holdProbes);
      if (
        isHeld ||
        Atomics.load(mainFlags, FLAG.closeSession) ||
        Atomics.load(thread.life, 0) === LIFE.stopped
      )
        return 'refused';
      const params = {
        expression: `globalThis[Symbol.for('${thread.probeName}')]?.()`,
        silent: true,
        disableBreaks: true,
      };
      const session = this.#connected();
      if (thread === this.main) session.post('Runtime.evaluate', params);
      else {
        const sessionId = this.#workersOf(session).get(thread.threadId);
        if (sessionId === undefined) return 'unreachable';
        this.#sendToWorker(sessionId, 'Runtime.evaluate', params);
        this.#unanswered.set(sessionId, { id: this.#lastId, flags });
      }
      return 'posted';
    } finally {
      for (const each of [flags, mainFlags]) Atomics.store(each, FLAG.posting, 0);
    }
  }

  closeIfAsked(): void {
    const { flags } = this.main.shared;
    if (!this.#session || !Atomics.load(flags, FLAG.closeSession)) return;
    this.#letProbesEnd();
    this.#session.disconnect();
    this.#session = this.#workers = undefined;
    for (const flag of [FLAG.hasSession, FLAG.awaitsProbes]) Atomics.store(flags, flag, 0);
  }

  /** An exiting process terminates its workers, and with no session a lost termination cannot be repeated. */
  #letProbesEnd(): void {
    const startedAt = now();
    Atomics.store(this.main.shared.flags, FLAG.awaitsProbes, 1);
    const patienceMs = (flags: Int32Array): number => {
      if (Atomics.load(flags, FLAG.inProbe)) return PROBE_END_WAIT_MS;
      return Atomics.load(flags, FLAG.probePending) ? PROBE_START_WAIT_MS : 0;
    };
    for (const { flags } of this.#unanswered.values()) while (now() - startedAt < patienceMs(flags));
    this.#unanswered.clear();
  }

  #sendToWorker(sessionId: string, method: string, params?: object): void {
    const message = JSON.stringify({ id: ++this.#lastId, method, params });
    this.#session?.post('NodeWorker.sendMessageToWorker', { sessionId, message });
  }

  #onAnswer(sessionId: string, message: string): void {
    const { id, error } = JSON.parse(message) as { id?: number; error?: { message: string } };
    if (id === this.#unanswered.get(sessionId)?.id) this.#unanswered.delete(sessionId);
    // `worker.terminate()` during a probe ends only the probe, and the code under it would run on for ever.
    if (error?.message === 'Execution was terminated')
      this.#sendToWorker(sessionId, 'Runtime.terminateExecution');
  }

  #connected(): Session {
    if (!this.#session) {
      Atomics.store(this.main.shared.flags, FLAG.hasSession, 1);
      (this.#session = new Session()).connectToMainThread();
    }
    return this.#session;
  }

  #workersOf(session: Session): Map<number, string> {
    if (this.#workers) return this.#workers;
    const workers = (this.#workers = new Map<number, string>());
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      // The title reads `[worker 3] name`. `workerId` is not the `threadId`.
      workers.set(Number(/\d+/.exec(workerInfo.title)?.[0]), sessionId);
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params }) =>
      this.#onAnswer(params.sessionId, params.message),
    );
    session.on('NodeWorker.detachedFromWorker', ({ params }) => {
      this.#unanswered.delete(params.sessionId);
      for (const [threadId, sessionId] of workers)
        if (sessionId === params.sessionId && workers.delete(threadId)) this.onWorkerGone(threadId);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    return workers;
  }
}
