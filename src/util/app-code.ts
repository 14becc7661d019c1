// A probe runs on top of the app's stuck code, where a function of the app's could corrupt that code's data.
// A getter, a proxy and a replaced built-in are all such functions.
import { types } from 'node:util';
import vm from 'node:vm';

const { getOwnPropertyDescriptor } = Reflect;
const { isProxy } = types;
const USED_BUILT_INS = [
  ...['Array', 'String', 'Map', 'Set', 'WeakMap', 'RegExp'].map((name) => `${name}.prototype`),
  ...['Array', 'Object', 'Math', 'Reflect'],
];

/** The property's value, or undefined where reading it would run a getter or a proxy's trap. */
export function ownValue(target: unknown, key: PropertyKey): unknown {
  const isObject = typeof target === 'function' || (typeof target === 'object' && target !== null);
  return isObject && !isProxy(target) ? getOwnPropertyDescriptor(target, key)?.value : undefined;
}

let realm: vm.Context | undefined;

/** Runs code in a realm whose built-ins the app cannot reach. Making it takes milliseconds, so there is one. */
export function runInCleanRealm(source: string): unknown {
  return vm.runInContext(source, (realm ??= vm.createContext()));
}

// It runs in the clean realm, so it can use what it checks for.
const ARE_INTACT = `(global) => {
  const valueOf = (owner, key) => Object.getOwnPropertyDescriptor(owner ?? {}, key)?.value;
  const isNative = (method) =>
    typeof method === 'function' && Function.prototype.toString.call(method).endsWith('{ [native code] }');
  const isSafe = (method) => isNative(method) || (typeof method === 'function' && isPolyfill(method));
  const state = valueOf(valueOf(global, '__core-js_shared__'), 'state');
  const isPolyfill = (method) => state !== undefined && WeakMap.prototype.has.call(state, method);
  return ${JSON.stringify(USED_BUILT_INS)}.every((path) => {
    const [own, original] = [global, globalThis].map((root) => path.split('.').reduce(valueOf, root));
    const methods = Reflect.ownKeys(original).filter((key) => typeof valueOf(original, key) === 'function');
    return methods.every((key) => key === 'random' || isSafe(valueOf(own, key)));
  });
}`;

/**
 * Gives a test of whether the methods of arrays, strings, collections and the like are the engine's own, or
 * core-js's, which touch nothing of the app's. The test is safe inside a probe.
 */
export function compileBuiltInsTest(): () => boolean {
  const areIntact = runInCleanRealm(ARE_INTACT) as (global: object) => boolean;
  const global = globalThis;
  return () => areIntact(global);
}
