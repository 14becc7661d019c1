// The clock and timers that the package runs on. An app's or a test's fake timers must neither stop them nor
// skew them, so they are taken once, at load, and from behind any fakes that are already installed.
// Each callback is guarded, so that no fault in one reaches the app.
import { AsyncResource } from 'node:async_hooks';
import timers from 'node:timers';
import { idleMs, now } from '../recording/probe/built-ins';
import { guard } from './guard';

type StartTimer = (callback: () => void, delayMs: number) => NodeJS.Timeout;
type TimeoutClass = new (...args: [() => void, number, undefined, boolean, boolean]) => NodeJS.Timeout;

/** Deno and Bun give a Node version as well. */
export const RUNTIME = process.versions.deno ? 'deno' : process.versions.bun ? 'bun' : 'node';

const POLL_MS = 2;
const RESOURCE_TYPE = 'BlockingDetection';
const outsideAnyRequest = new AsyncResource(RESOURCE_TYPE);

/** The fakes of Sinon, Jest and Vitest keep the original on their clock. */
function unfaked<Original>(current: Original, name: string): Original {
  return (current as { clock?: Record<string, Original> }).clock?.[`_${name}`] ?? current;
}

/** Fakes replace `node:timers` too, but a socket's time-out is still made from the real class. */
function realTimers(): { once: StartTimer; repeat: StartTimer; soon: (callback: () => void) => unknown } {
  const { setTimeout: once, setInterval: repeat, setImmediate: soon } = timers;
  if (!('clock' in once) && !once.name.startsWith('bound ')) return { once, repeat, soon };
  const socket = new (process.getBuiltinModule('node:net').Socket)().setTimeout(1000);
  const fields = Reflect.ownKeys(socket).map((key) => Reflect.get(socket, key) as NodeJS.Timeout | undefined);
  const Timeout = fields.find((field) => field?.refresh)?.close().constructor as TimeoutClass | undefined;
  if (!Timeout) return { once, repeat, soon };
  const starter =
    (repeats: boolean): StartTimer =>
    (callback, delayMs) =>
      new Timeout(callback, delayMs, undefined, repeats, true).refresh();
  return { once: starter(false), repeat: starter(true), soon: (callback) => starter(false)(callback, 1) };
}

export { idleMs, now };

const { once, repeat, soon } = realTimers();
const realNextTick = unfaked(process.nextTick, 'nextTick').bind(process);
const realQueueMicrotask = unfaked(globalThis.queueMicrotask, 'queueMicrotask');

export const setTimeout: StartTimer = (callback, delayMs) => once(guard(callback), delayMs);
export const setInterval: StartTimer = (callback, delayMs) => repeat(guard(callback), delayMs);
export const setImmediate = (callback: () => void): void => void soon(guard(callback));
export const nextTick = (callback: () => void): void => realNextTick(guard(callback));
export const queueMicrotask = (callback: () => void): void => realQueueMicrotask(guard(callback));
export const epochMs: () => number = unfaked(Date, 'Date').now;

/** What to add to `now()` to get a time that every thread of the process agrees on. */
export function clockOffsetMs(): number {
  return process.uptime() * 1000 - now();
}

/** Another thread's clock, given that thread's `clockOffsetMs()`. */
export function clockWithOffset(otherOffsetMs: number): () => number {
  const offsetMs = clockOffsetMs() - otherOffsetMs;
  return () => now() + offsetMs;
}

/** Timers and promises made in `run` do not keep the current request's scope alive. */
export function runDetached<Result>(run: () => Result): Result {
  // In a child, since on Node 20 a store that `run` sets is written on the resource itself.
  return outsideAnyRequest.runInAsyncScope(() => new AsyncResource(RESOURCE_TYPE).runInAsyncScope(run));
}

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

export function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, POLL_MS));
}

/** Resolves to whether the condition came true in time. Keeps the process alive meanwhile. */
export async function waitUntil(condition: () => boolean, timeoutMs = Infinity): Promise<boolean> {
  const deadline = now() + timeoutMs;
  while (!condition()) {
    if (now() >= deadline) return false;
    await pause();
  }
  return true;
}
