import { Session } from 'node:inspector';
import { parentPort } from 'node:worker_threads';
import { LIFE, type WatchdogData } from './protocol';
import { FLAG } from './shared-state';

/**
 * The watchdog thread's inspector session with the main thread. It is kept from one probe to the next, because
 * closing any session resets V8's heap profiler, and with it whatever recording someone else is making.
 */
export class ProbeSession {
  #session: Session | undefined;

  constructor(private readonly data: WatchdogData) {
    parentPort?.on('message', () => this.closeIfAsked());
  }

  /** False when the main thread wants no probe. */
  post(): boolean {
    const { shared, life, probeExpression } = this.data;
    const { flags } = shared;
    Atomics.store(flags, FLAG.posting, 1);
    try {
      Atomics.store(flags, FLAG.probePending, 1);
      const isRefused = Atomics.load(flags, FLAG.holdProbes) || Atomics.load(flags, FLAG.closeSession);
      if (isRefused || Atomics.load(life, 0) === LIFE.stopped) return false;
      if (!this.#session) {
        Atomics.store(flags, FLAG.hasSession, 1);
        (this.#session = new Session()).connectToMainThread();
      }
      this.#session.post('Runtime.evaluate', {
        expression: probeExpression,
        silent: true,
        disableBreaks: true,
      });
      return true;
    } finally {
      Atomics.store(flags, FLAG.posting, 0);
    }
  }

  closeIfAsked(): void {
    const { flags } = this.data.shared;
    if (!this.#session || !Atomics.load(flags, FLAG.closeSession)) return;
    this.#session.disconnect();
    this.#session = undefined;
    Atomics.store(flags, FLAG.hasSession, 0);
  }
}
