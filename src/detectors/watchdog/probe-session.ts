import { Session } from 'node:inspector';
import { parentPort } from 'node:worker_threads';
import { LIFE, type WatchedThread } from './protocol';
import { FLAG } from './shared-state';

/**
 * The watchdog thread's inspector session with the main thread, which also carries probes into workers. It is
 * kept from one probe to the next, because closing any session resets V8's heap profiler, and with it whatever
 * recording someone else is making.
 */
export class ProbeSession {
  #session: Session | undefined;
  /** Each live worker's inspector session, by its `threadId`. Undefined until a worker first needs a probe. */
  #workers: Map<number, string> | undefined;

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
        const message = JSON.stringify({ id: 1, method: 'Runtime.evaluate', params });
        session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
      }
      return 'posted';
    } finally {
      for (const each of [flags, mainFlags]) Atomics.store(each, FLAG.posting, 0);
    }
  }

  closeIfAsked(): void {
    const { flags } = this.main.shared;
    if (!this.#session || !Atomics.load(flags, FLAG.closeSession)) return;
    this.#session.disconnect();
    this.#session = this.#workers = undefined;
    Atomics.store(flags, FLAG.hasSession, 0);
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
    session.on('NodeWorker.detachedFromWorker', ({ params }) => {
      for (const [threadId, sessionId] of workers)
        if (sessionId === params.sessionId && workers.delete(threadId)) this.onWorkerGone(threadId);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    return workers;
  }
}
