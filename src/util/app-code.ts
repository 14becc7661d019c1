// A probe runs on top of the app's stuck code, where a function of the app's could corrupt that code's data.
// A getter, a proxy and a replaced built-in are all such functions.
import { types } from 'node:util';
import vm from 'node:vm';

const { getOwnPropertyDescriptor, ownKeys } = Reflect;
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

/** Tells whether the app has replaced a method of arrays, strings, collections and the like. */
export class BuiltIns {
  readonly #methods: { owner: object; key: PropertyKey; method: unknown }[] = USED_BUILT_INS.flatMap(
    (path) => {
      const owner = path
        .split('.')
        .reduce<object>((parent, key) => Reflect.get(parent, key) as object, globalThis);
      const original = runInCleanRealm(path) as object;
      return ownKeys(original)
        .filter((key) => typeof ownValue(original, key) === 'function' && key !== 'random')
        .map((key) => ({ owner, key, method: undefined }));
    },
  );

  constructor() {
    this.acceptPolyfills();
  }

  /** Safe inside a probe. */
  get areIntact(): boolean {
    for (let index = 0, each; (each = this.#methods[index]); index++)
      if (ownValue(each.owner, each.key) !== each.method) return false;
    return true;
  }

  /** For between callbacks. Polyfills such as core-js's touch nothing of the app's, and pass themselves off as native. */
  acceptPolyfills(): void {
    for (const each of this.#methods) {
      const method = ownValue(each.owner, each.key);
      if (method !== each.method && typeof method === 'function' && String(method).includes('[native code]'))
        each.method = method;
    }
  }
}
