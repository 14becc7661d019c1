import type { Callee } from './stack-copy';

// Calls this close together are one loop of calls, and the time between them is no stall of its own.
const TIGHT_LOOP_GAP_MS = 0.005;

/** The API that a wrapper stands for, where time spent in it should be known as such. */
export interface Named {
  name?: string;
  /** The addon's package, where the API is an addon's function. */
  package?: string | undefined;
}

/**
 * The wrapper whose original has just ended. A probe that had to wait for native code lands in the next
 * function that is entered, so each wrapper sets this before it calls any.
 */
export const returning: { wrapper?: Callee; wrapped?: Named } = { wrapper: undefined, wrapped: undefined };

/** Times the outermost wrapped call. Probes read it, so that no time is reported as both a call and a stall. */
export class CallClock {
  /** Set while a call runs, and cleared by its wrapper. The other fields describe that call. */
  isOpen = false;
  api: Named | undefined;
  wrapper: Callee | undefined;
  startedAt = 0;
  #totalMs = 0;
  #countedUntil = 0;

  /** All the time in calls that were long enough to report, but for the running one. */
  get totalMs(): number {
    return this.#totalMs;
  }

  open(api: Named, wrapper: Callee, at: number): this {
    this.api = api;
    this.wrapper = wrapper;
    this.startedAt = at;
    this.isOpen = true;
    return this;
  }

  /** Leaves time in which the process stood still out of the running call. */
  skip(frozenMs: number): void {
    this.startedAt += frozenMs;
  }

  /**
   * Adds the time from `startedAt` to `at` to the total, which is taken out of any stall. The time of a call that is
   * too short to report is not added, and stays in the stall. The call stays open, for the work of recording it.
   */
  countUpTo(at: number, isReportable: boolean): void {
    const { startedAt } = this;
    this.startedAt = at;
    if (!isReportable) return;
    this.#totalMs +=
      at - (startedAt - this.#countedUntil < TIGHT_LOOP_GAP_MS ? this.#countedUntil : startedAt);
    this.#countedUntil = at;
  }

  /** Called between callbacks, because a `vm` time-out can end a call without running its wrapper's `finally`. */
  reset(): void {
    this.isOpen = false;
    // The wrapper of a marked method leads to the app's object.
    this.wrapper = undefined;
  }
}
