// Taken at load, so that fake timers installed later neither stop the product nor skew its clock.
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

/** Node's getter for `nodeTiming.duration` is the clock behind `performance.now`, less its check of `this`. */
function quickestClock(): () => number {
  const clock = Reflect.getOwnPropertyDescriptor(performance.nodeTiming, 'duration')?.get;
  return clock?.name === 'now' ? clock : performance.now.bind(performance);
}

export const now = quickestClock();
export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers;
export const nextTick: typeof process.nextTick = process.nextTick.bind(process);
export const queueMicrotask: (callback: () => void) => void = globalThis.queueMicrotask;
export const epochMs: () => number = Date.now;

const hrtime = process.hrtime.bigint;
const POLL_MS = 2;

/** What to add to `now()` to get a time that every thread of the process agrees on. */
export function clockOffsetMs(): number {
  return Number(hrtime()) / 1e6 - now();
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Resolves to whether the condition came true in time. Keeps the process alive meanwhile. */
export async function waitUntil(condition: () => boolean, timeoutMs = Infinity): Promise<boolean> {
  const deadline = now() + timeoutMs;
  while (!condition()) {
    if (now() >= deadline) return false;
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
  return true;
}
