// `scope.clone()` runs a regular expression, so Sentry's scopes are copied field by field.
import { getPrototypeOf, isArray, keysOf, ownProperty, ownValue } from './built-ins';

type Fields = Record<PropertyKey, unknown>;

/** The SDK changes the objects in these fields. It replaces those in the others. */
const CHANGED_IN_PLACE = {
  __proto__: null,
  _tags: true,
  _extra: true,
  _contexts: true,
  _attributes: true,
  _sdkProcessingMetadata: true,
  _propagationContext: true,
  refs: true,
} as Fields;

function copyList(list: readonly unknown[]): unknown[] {
  const copy: unknown[] = [];
  for (let index = 0; index < list.length; index++) copy[index] = list[index];
  return copy;
}

function copyFields(source: unknown, copy: Fields): Fields {
  const keys = keysOf(source);
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as PropertyKey;
    copy[key] = ownValue(source, key);
  }
  return copy;
}

/** A scope that keeps its data out of sight cannot be copied. It is then read later, as it is by then. */
export function copyScope<Scope extends object>(scope: Scope): Scope {
  if (!ownProperty(scope, '_tags')) return scope;
  const copy: Fields = { __proto__: getPrototypeOf(scope) };
  const keys = keysOf(scope);
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as PropertyKey;
    const value = ownValue(scope, key);
    // As with `clone`, the scope's listeners are not told of changes to the copy.
    if (key === '_scopeListeners') copy[key] = [];
    else if (isArray(value)) copy[key] = copyList(value);
    else copy[key] = CHANGED_IN_PLACE[key] ? copyFields(value, {}) : value;
  }
  return copy as Scope;
}

/** The fields that hold strings, which can cross threads. */
export function copyStrings(source: unknown): Record<string, string> {
  const copy: Record<string, string> = {};
  const keys = keysOf(source);
  for (let index = 0; index < keys.length; index++) {
    const key = keys[index] as PropertyKey;
    const value = ownValue(source, key);
    if (typeof key === 'string' && typeof value === 'string') copy[key] = value;
  }
  return copy;
}
