import { Session } from 'node:inspector';
import { parentPort } from 'node:worker_threads';
import { hasEnded, type InspectorRequest, type WatchedThread } from './protocol';
import { FLAG } from './shared-state';
import { WorkerSessions } from './worker-sessions';

/**
 * The watchdog thread's inspector session with the main thread, which also carries probes into workers. It is
 * kept from one probe to the next, because closing any session resets V8's heap profiler, and with it whatever
 * recording someone else is making.
 */
export class ProbeSession {
  #session: Session | undefined;
  /** Undefined until a worker first needs a probe. */
  workers: WorkerSessions | undefined;

  constructor(
    private readonly main: WatchedThread,
    private readonly onWorkerGone: (threadId: number) => void,
    private readonly readWorkersChannel: () => void,
  ) {
    parentPort?.on('message', () => this.closeIfAsked());
  }

  /** A worker that has ended cannot be reached, nor one whose session has not come through yet. */
  post(thread: WatchedThread, requests: readonly InspectorRequest[]): 'posted' | 'refused' | 'unreachable' {
    const { flags } = thread.shared;
    const mainFlags = this.main.shared.flags;
    for (const each of [flags, mainFlags]) Atomics.store(each, FLAG.posting, 1);
    try {
      // A termination that is announced later than this waits for `posting` to clear.
      if (thread !== this.main) this.readWorkersChannel();
      // A probe for a worker passes through the main thread, so it waits for that too.
      const isHeld = Atomics.load(flags, FLAG.holdProbes) || Atomics.load(mainFlags, FLAG.holdProbes);
      if (
        isHeld ||
        (thread !== this.main && !Atomics.load(mainFlags, FLAG.announcesTerminations)) ||
        Atomics.load(mainFlags, FLAG.closeSession) ||
        hasEnded(thread.life)
      )
        return 'refused';
      const session = this.#connected();
      if (thread !== this.main) {
        this.workers ??= new WorkerSessions(session, this.onWorkerGone);
        return this.workers.post(thread, requests) ? 'posted' : 'unreachable';
      }
      for (const { method, params, onAnswer } of requests)
        session.post(method, params, onAnswer && ((error): void => onAnswer(error?.message)));
      return 'posted';
    } finally {
      for (const each of [flags, mainFlags]) Atomics.store(each, FLAG.posting, 0);
    }
  }

  closeIfAsked(): void {
    const { flags } = this.main.shared;
    if (!this.#session || !Atomics.load(flags, FLAG.closeSession)) return;
    Atomics.store(flags, FLAG.awaitsProbes, 1);
    this.workers?.letProbesEnd();
    this.#session.disconnect();
    this.#session = undefined;
    this.workers = undefined;
    for (const flag of [FLAG.hasSession, FLAG.awaitsProbes]) Atomics.store(flags, flag, 0);
  }

  #connected(): Session {
    if (!this.#session) {
      Atomics.store(this.main.shared.flags, FLAG.hasSession, 1);
      this.#session = new Session();
      this.#session.connectToMainThread();
    }
    return this.#session;
  }
}
