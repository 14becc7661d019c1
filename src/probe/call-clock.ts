import type { BlockingApi } from '../policy/block';
import type { AnyFunction, Token } from '../util/wrapper';

// Calls this close together are one loop of calls, and the time between them is no stall of its own.
const TIGHT_LOOP_GAP_MS = 0.005;

/** Times the outermost wrapped call. Probes read it, so that no time is reported as both a call and a stall. */
export class CallClock implements Token {
  /** The wrapper clears it. The other fields describe the running call while it is set. */
  isOpen = false;
  api: BlockingApi | undefined;
  wrapper: AnyFunction | undefined;
  startedAt = 0;
  #totalMs = 0;
  #countedUntil = 0;

  /** All the time in calls that were long enough to report, but for the running one. */
  get totalMs(): number {
    return this.#totalMs;
  }

  open(api: BlockingApi, wrapper: AnyFunction, at: number): Token {
    this.api = api;
    this.wrapper = wrapper;
    this.startedAt = at;
    this.isOpen = true;
    return this;
  }

  /** Ends the stretch that began at `startedAt`. The call stays open, for the work of recording it. */
  lap(at: number, isCounted: boolean): void {
    const { startedAt } = this;
    this.startedAt = at;
    if (!isCounted) return;
    this.#totalMs +=
      at - (startedAt - this.#countedUntil < TIGHT_LOOP_GAP_MS ? this.#countedUntil : startedAt);
    this.#countedUntil = at;
  }

  /** For between callbacks. A `vm` time-out ends code without running its `finally` blocks. */
  reset(): void {
    this.isOpen = false;
  }
}
