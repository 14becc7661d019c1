// Makes the functions that stand in for Node's and the app's own. An error thrown through one has the
// wrapper's frame in its stack, so wrappers are compiled under a file name of their own: it stays the same
// in a bundle, and the frame can be taken out again. They also make room for it in `Error.stackTraceLimit`.
import vm from 'node:vm';
import { type Named, returning } from '../recording/probe/call-clock';

export type AnyFunction = (this: unknown, ...args: never[]) => unknown;

/** What `before` gives to `after`. The wrapper closes it, even when too little stack is left to run `after`. */
export interface Token {
  isOpen: boolean;
}

/** They run on the app's stack, so they use no regular expression and none of the SDK's or the app's code. */
export interface Hooks<WrappedApi> {
  /** Runs before the original. What it throws is dropped. */
  before?: (wrapped: WrappedApi, first: unknown, second: unknown, isNew: boolean) => Token | undefined;
  /** Runs after the original, also when that throws. What the hook throws is dropped. */
  after?: (wrapped: WrappedApi, token: Token | undefined, first: unknown) => void;
}

/** `wrapped` is handed to the hooks. */
export type Wrap<WrappedApi> = (original: AnyFunction, wrapped: WrappedApi) => AnyFunction;

/** With this prefix, tools that hide Node's frames hide the wrapper's as well. */
export const WRAPPER_FILE = 'node:sentry-blocking-detection';
/**
 * When `before` gives this, the wrapper returns false without calling the original. It is for holding back an event
 * from `process.emit`, where false means that no listener was called.
 */
export const SKIP: Token = { isOpen: false };

const BODY = `(first, second) {
  'use strict';
  let token;
  try { token = before?.(wrapped, first, second, new.target !== undefined); } catch {}
  if (token === SKIP) return false;
  const limit = Error.stackTraceLimit;
  const outerLimit = written.limit;
  try {
    if (limit > 0) setLimit(+limit + 1);
    if (new.target === undefined) return apply(original, this, arguments);
    return construct(original, arguments, new.target === wrapper ? original : new.target);
  } finally {
    returning.wrapper = wrapper;
    returning.wrapped = wrapped;
    try {
      if (limit > 0 && Error.stackTraceLimit === written.limit) setLimit(limit);
      written.limit = outerLimit;
      after?.(wrapped, token, first);
    } catch {}
    returning.wrapper = returning.wrapped = undefined;
    if (token !== undefined) token.isOpen = false;
  }
}`;

// `setLimit` is not strict, so a frozen `Error` ignores it. A limit that the app sets during the call is kept.
// The wrapper of a method is a method: it has no `prototype` and refuses `new`.
const SOURCE = `({ before, after }, SKIP, written, returning) => {
  const { apply, construct } = Reflect;
  function setLimit(limit) { Error.stackTraceLimit = written.limit = limit; }
  return (original, wrapped) => {
    const wrapper = 'prototype' in original ? function ${BODY} : { wrapper${BODY} }.wrapper;
    return wrapper;
  };
}`;

const written = { limit: 0 };

/** Each set of hooks gets code of its own, so that V8 can inline them. */
export function compileWrapper<WrappedApi extends Named>(hooks: Hooks<WrappedApi>): Wrap<WrappedApi> {
  const factory = vm.runInThisContext(SOURCE, { filename: WRAPPER_FILE }) as (...args: unknown[]) => unknown;
  return factory(hooks, SKIP, written, returning) as Wrap<WrappedApi>;
}

/** The stack as it would read with no wrapper on it. */
export function withoutWrapperFrames(stack: string): string {
  if (!stack.includes(WRAPPER_FILE)) return stack;
  const isWrapper = (line: string): boolean =>
    line.includes(`${WRAPPER_FILE}:`) && line.trimStart().startsWith('at ');
  const lines = stack.split('\n');
  return lines
    .flatMap((line, index) => {
      if (isWrapper(line)) return [];
      // V8 adds `[as gunzipSync]` to the function that the object holds under that key, which is now the wrapper.
      const caller = lines[index + 1] ?? '';
      const [name, alias] = isWrapper(caller) ? caller.split(' [as ') : [];
      if (!alias || !line.startsWith(`${name} (`)) return line;
      return line.replace(' (', () => ` [as ${alias.slice(0, alias.indexOf(']'))}] (`);
    })
    .join('\n');
}
