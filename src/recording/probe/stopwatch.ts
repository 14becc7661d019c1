import { idleMs as readIdleMs, max, min } from './built-ins';
import type { CallClock } from './call-clock';
import { frozenMs, type SharedState } from './shared-state';
import type { SuppressionState } from './thread-state';

/** The time between two probes, and how much of it went on what. */
export interface Interval {
  spanMs: number;
  /** The span less the time in which the loop was idle or the work suppressed. */
  busyMs: number;
  /** How long the watchdog overslept. */
  frozenMs: number;
  /** The time in calls that were long enough to report. */
  callMs: number;
  /** How much the thread's total wait for a CPU grew. */
  waitedMs: number;
}

/** How long the event loop was held in the interval. */
export function heldMsOf({ busyMs, frozenMs, waitedMs }: Interval): number {
  // A watchdog that waits for a CPU oversleeps just as a frozen one does.
  return max(0, busyMs - max(0, frozenMs - waitedMs));
}

/** Reads the thread's running totals of time, and gives how much each has grown since the last reading. */
export class Stopwatch {
  /** A running call counts as one from this length on. */
  minCallMs = 0;
  #at = 0;
  #idleMs = 0;
  #frozenMs = 0;
  #uncountedMs = 0;
  #callMs = 0;
  #waitedMs = 0;

  constructor(
    private readonly shared: SharedState,
    private readonly suppression: SuppressionState,
    private readonly callClock: CallClock,
  ) {}

  /** Leaves the waits for a CPU up to this total out of the next interval. */
  skipWaits(totalWaitMs: number): void {
    this.#waitedMs = totalWaitMs;
  }

  /** The time since the last interval. `totalWaitMs` is the latest reading of the thread's wait for a CPU. */
  interval(at: number, totalWaitMs: number): Interval {
    const { callClock } = this;
    const runningMs = callClock.isOpen ? at - callClock.startedAt : 0;
    const callMs = callClock.totalMs + (runningMs >= this.minCallMs ? runningMs : 0);
    const uncountedMs = this.suppression.uncountedMs(at);
    const idleMs = readIdleMs();
    const frozen = frozenMs(this.shared, at);
    const spanMs = at - this.#at;
    const notBusyMs = idleMs - this.#idleMs + uncountedMs - this.#uncountedMs;
    const interval = {
      spanMs,
      busyMs: min(spanMs, max(0, spanMs - notBusyMs)),
      frozenMs: frozen - this.#frozenMs,
      callMs: max(0, callMs - this.#callMs),
      waitedMs: max(0, totalWaitMs - this.#waitedMs),
    };
    this.#at = at;
    this.#idleMs = idleMs;
    this.#frozenMs = frozen;
    this.#uncountedMs = uncountedMs;
    this.#callMs = callMs;
    this.#waitedMs += interval.waitedMs;
    return interval;
  }
}
