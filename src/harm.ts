// How much blocking hurts. Recording and the analysis both go by these limits.

export const LEVELS = ['fatal', 'error', 'warning', 'log', 'info', 'debug'] as const;
export type Level = (typeof LEVELS)[number];

/** From least to most. Sentry gives these low, medium and high priority. */
export const HARMS = ['info', 'warning', 'error'] as const;
export type Harm = (typeof HARMS)[number];

export type Impact = 'high' | 'medium' | 'low';

export interface Tally {
  readonly count: number;
  readonly totalMs: number;
  readonly maxMs: number;
  /** Some calls were counted from a sample of them. */
  readonly estimated: boolean;
}

/** The part of a site's totals that one route or job brought on. */
export interface Trigger {
  /** A route pattern such as `GET /users/:id`, or a job's name. Never a raw URL. */
  name: string;
  count: number;
  totalMs: number;
}

export const MINUTE_MS = 60_000;
export const WARNING_MS = 1;
export const ERROR_MS = 10;
/** A server that is held by shorter callbacks than this has no line to change. It is only busy. */
export const SHORTEST_CALLBACK_MS = 5;
/** Waits for the thread pool are an issue when they add up to this in a minute. */
export const STARVED_MS = 1000;
/** A quicker pool task is not to blame for a full pool. */
export const SLOW_TASK_MS = 5;

/** `ownMs` is the time that a call site's calls add up to in one callback. */
export function isCheap(ownMs: number): boolean {
  return ownMs < ERROR_MS;
}

export function harmOf(cause: string, ownMs: number): Harm {
  if (cause !== 'call' || !isCheap(ownMs)) return 'error';
  return ownMs >= WARNING_MS ? 'warning' : 'info';
}

/** The period counts as a minute at least, or a site's first block would be all of the time. */
export function loopShareOf(totalMs: number, periodMs: number): number {
  return Math.min(1, totalMs / Math.max(MINUTE_MS, periodMs));
}

/** How much a fix would gain, by the site's share of the event loop's time and by its longest block. */
export function impactOf(kind: string, loopShare: number, maxMs: number): Impact {
  if (kind === 'hang' || kind === 'pool' || loopShare >= 0.05 || maxMs >= 1000) return 'high';
  return loopShare >= 0.005 || maxMs >= 200 ? 'medium' : 'low';
}

export function tallyOf(durationMs: number): Tally {
  return { count: 1, totalMs: durationMs, maxMs: durationMs, estimated: false };
}

export function addTallies(a: Tally | undefined, b: Tally): Tally {
  if (!a) return b;
  return {
    count: a.count + b.count,
    totalMs: a.totalMs + b.totalMs,
    maxMs: Math.max(a.maxMs, b.maxMs),
    estimated: a.estimated || b.estimated,
  };
}
