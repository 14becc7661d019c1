// Splits the time for which the event loop was held by its cause. Nothing after this takes time off a sample.
import { heldMsOf, type Interval } from '../recording/probe/stopwatch';
import type { Callback, Period } from '../recording/turn';
import { sum } from '../util/lists';

/** Suppressed, idle and frozen time is in none of these. */
export interface TimeSplit {
  /** The three below and, in a probe's sample, the time in calls, which have samples of their own. */
  readonly heldMs: number;
  /** The code's own time, which is what it is judged by. */
  readonly ownMs: number;
  readonly gcMs: number;
  readonly cpuWaitMs: number;
}

/** What the thread's clocks measured between two probes. */
export interface Measured {
  readonly spanMs: number;
  readonly heldMs: number;
  /** `heldMs` less the time in calls. */
  readonly codeMs: number;
  readonly cpuWaitMs: number;
}

/** `pausedMs` is how long collections lasted. A collection waits for a CPU too, so the two overlap evenly. */
export function splitTime(
  { heldMs, codeMs, cpuWaitMs }: Omit<Measured, 'spanMs'>,
  pausedMs: number,
): TimeSplit {
  const runningMs = Math.max(0, codeMs - cpuWaitMs);
  const ownMs = pausedMs < codeMs ? runningMs * (1 - pausedMs / codeMs) : 0;
  return { heldMs, ownMs, gcMs: runningMs - ownMs, cpuWaitMs };
}

export function overlapMs(periods: readonly Period[] = [], from: number, until: number): number {
  return sum(periods, ({ startedAt, endedAt = Infinity }) =>
    Math.max(0, Math.min(endedAt, until) - Math.max(startedAt, from)),
  );
}

/**
 * The watchdog reads the wait for a CPU before it posts a probe, and Linux counts a wait once it is over. So a wait
 * that delays a probe shows in the interval after that probe's. This moves it back, as far as there is room.
 */
function withWaitsMovedBack(intervals: readonly Interval[]): Interval[] {
  const moved = intervals.map((interval) => ({ ...interval }));
  moved.forEach((interval, index) => {
    const next = moved[index + 1];
    if (!next) return;
    const movedMs = Math.max(0, Math.min(next.waitedMs, interval.busyMs - interval.waitedMs));
    interval.waitedMs += movedMs;
    next.waitedMs -= movedMs;
  });
  return moved;
}

/** One for each of the callback's probes, and one more if the time after the last probe is known. */
export function measureProbes({ probes, tail }: Pick<Callback, 'probes' | 'tail'>): Measured[] {
  const intervals = [...probes.map(({ interval }) => interval), ...(tail ? [tail] : [])];
  return withWaitsMovedBack(intervals).map((interval) => {
    const heldMs = heldMsOf(interval);
    const { spanMs, callMs, waitedMs } = interval;
    return { spanMs, heldMs, codeMs: Math.max(0, heldMs - callMs), cpuWaitMs: Math.min(heldMs, waitedMs) };
  });
}

/** The whole time for which the callback held the event loop. */
export function heldMsOfCallback(callback: Callback): number {
  const { probes, calls, startedAt, endedAt } = callback;
  const heldMs =
    probes.length > 0 ? sum(measureProbes(callback), (each) => each.heldMs) : endedAt - startedAt;
  return Math.max(
    heldMs,
    sum(calls, ({ durationMs }) => durationMs),
  );
}
