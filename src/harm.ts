// How much a block hurts.

export const LEVELS = ['fatal', 'error', 'warning', 'log', 'info', 'debug'] as const;
export type Level = (typeof LEVELS)[number];

/** From least to most. Sentry gives these low, medium and high priority. */
export const HARMS = ['info', 'warning', 'error'] as const;
export type Harm = (typeof HARMS)[number];

export interface Tally {
  readonly count: number;
  readonly totalMs: number;
  readonly maxMs: number;
  /** Some calls were counted from a sample of them. */
  readonly estimated: boolean;
}

/** How many call sites each of the policy's tables remembers. */
export const MAX_SITES = 5000;
export const WARNING_MS = 1;
export const ERROR_MS = 10;

/** For the time that a call site's calls add up to in one callback. */
export function isCheap(ownMs: number): boolean {
  return ownMs < ERROR_MS;
}

/** A block's time less waiting for a CPU and garbage collection. A collection waits too, so the two overlap. */
export function ownMsOf(durationMs: number, waitedMs: number, gcMs: number): number {
  return durationMs > Math.max(waitedMs, gcMs) ? (durationMs - waitedMs) * (1 - gcMs / durationMs) : 0;
}

export function harmOf(cause: string, ownMs: number): Harm {
  if (cause !== 'call' || !isCheap(ownMs)) return 'error';
  return ownMs >= WARNING_MS ? 'warning' : 'info';
}

export function tallyOf(durationMs: number): Tally {
  return { count: 1, totalMs: durationMs, maxMs: durationMs, estimated: false };
}

export function addTallies(a: Tally | undefined, b: Tally): Tally {
  if (!a) return b;
  const [count, totalMs] = [a.count + b.count, a.totalMs + b.totalMs];
  return { count, totalMs, maxMs: Math.max(a.maxMs, b.maxMs), estimated: a.estimated || b.estimated };
}
