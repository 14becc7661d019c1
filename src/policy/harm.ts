// How much a block hurts.

export const LEVELS = ['fatal', 'error', 'warning', 'log', 'info', 'debug'] as const;
export type Level = (typeof LEVELS)[number];

export interface Tally {
  count: number;
  totalMs: number;
  maxMs: number;
  /** Some calls were counted from a sample of them. */
  estimated: boolean;
}

/** How many call sites each of the policy's tables remembers. */
export const MAX_SITES = 5000;
const CHEAP_MS = 10;

/** For the time that a call site's calls add up to in one callback. */
export function isCheap(heldMs: number): boolean {
  return heldMs < CHEAP_MS;
}

/** A block's time less waiting for a CPU and garbage collection. A collection waits too, so the two overlap. */
export function ownMs(durationMs: number, waitedMs: number, gcMs: number): number {
  return durationMs > Math.max(waitedMs, gcMs) ? (durationMs - waitedMs) * (1 - gcMs / durationMs) : 0;
}

/** Sentry makes a high-priority issue of an error, and a medium one of a warning. */
export function levelByHarm(cause: 'call' | 'stall', heldMs: number): Level {
  return cause === 'call' && isCheap(heldMs) ? 'warning' : 'error';
}

export function tallyOf(durationMs: number, count = 1): Tally {
  return { count, totalMs: durationMs * count, maxMs: durationMs, estimated: count > 1 };
}

export function addTallies(a: Tally | undefined, b: Tally): Tally {
  if (!a) return b;
  const [count, totalMs] = [a.count + b.count, a.totalMs + b.totalMs];
  return { count, totalMs, maxMs: Math.max(a.maxMs, b.maxMs), estimated: a.estimated || b.estimated };
}
