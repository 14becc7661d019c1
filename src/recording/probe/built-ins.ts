// The only functions from outside this folder that a probe calls by itself. They are taken at load, since the
// app can replace any built-in afterwards, and a function of the app's must not run on top of its stuck code.
import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { types } from 'node:util';

export const { apply, getPrototypeOf } = Reflect;
export const { isArray } = Array;
export const { load: loadFlag } = Atomics;
const { getOwnPropertyDescriptor, ownKeys } = Reflect;
const { isProxy } = types;
const { getStore } = AsyncLocalStorage.prototype;
const { get: getFromWeakMap } = WeakMap.prototype;
const SharedBytes = SharedArrayBuffer;
const Integers = Int32Array;

const timing = performance.nodeTiming ?? {};
// Node's getter for `nodeTiming.duration` is the clock behind `performance.now`, less its check of `this`.
const readDuration = getOwnPropertyDescriptor(timing, 'duration')?.get;
const readIdleTime = getOwnPropertyDescriptor(timing, 'idleTime')?.get;

/** The package's clock, in milliseconds. An app's or a test's fake timers do not reach it. */
export const now: () => number =
  readDuration?.name === 'now' ? readDuration : performance.now.bind(performance);

/** How long this thread's event loop has waited for work. */
export function idleMs(): number {
  return readIdleTime ? apply<object, [], number>(readIdleTime, timing, []) : 0;
}

export const min = (a: number, b: number): number => (a < b ? a : b);
export const max = (a: number, b: number): number => (a > b ? a : b);

export function isObject(value: unknown): value is object {
  return typeof value === 'function' || (typeof value === 'object' && value !== null);
}

/** Undefined where looking would run a proxy's trap. */
export function ownProperty(target: unknown, key: PropertyKey): PropertyDescriptor | undefined {
  return isObject(target) && !isProxy(target) ? getOwnPropertyDescriptor(target, key) : undefined;
}

/** The property's value, or undefined where reading it would run a getter or a proxy's trap. */
export function ownValue(target: unknown, key: PropertyKey): unknown {
  return ownProperty(target, key)?.value;
}

export function ownString(target: unknown, key: PropertyKey): string | undefined {
  const value = ownValue(target, key);
  return typeof value === 'string' ? value : undefined;
}

/** Gives no keys for a proxy, since asking would run its trap. */
export function keysOf(target: unknown): readonly PropertyKey[] {
  return isObject(target) && !isProxy(target) ? ownKeys(target) : [];
}

export function classNameOf(instance: unknown): string | undefined {
  if (!isObject(instance) || isProxy(instance)) return undefined;
  return ownString(ownValue(getPrototypeOf(instance), 'constructor'), 'name');
}

export function storeOf<Store>(storage: AsyncLocalStorage<Store>): Store | undefined {
  return apply(getStore, storage, []) as Store | undefined;
}

export function lookUp<Value>(map: WeakMap<object, Value>, key: object): Value | undefined {
  return apply(getFromWeakMap, map, [key]) as Value | undefined;
}

/** One integer that two threads can see. */
export function newSharedInteger(): Int32Array {
  return new Integers(new SharedBytes(4));
}
