// One wrapped API, and what can be read from a call to it. All of it runs inside the call's wrapper.
import { types } from 'node:util';
import { captureStack, isEmptyStack, type RawStack, toFramesUnlessText } from '../../stack/capture/capture';
import { isLoaderFrame } from '../../stack/module-loading';
import { hashText } from '../../util/hash';
import type { Slot } from '../../util/patch';
import type { AnyFunction } from '../../util/wrapper';
import type { BlockingApi } from '../turn';
import type { ApiUse } from './sampler';

export interface WrappedApi {
  readonly name: string;
  readonly api: BlockingApi;
  /** Its first argument can be stdout or stderr. */
  readonly isWriter: boolean;
  /** No probe can land in it and it may never return, so the watchdog is told before it starts. */
  readonly mayHangUnseen: boolean;
  /** A pool's worker may be waiting in it for its next task. */
  readonly mayBeIdle: boolean;
  readonly slot: Slot;
  readonly use: ApiUse;
  wrapper: AnyFunction;
}

const LOADER_APIS = new Set(['fs.readFileSync', 'fs.realpathSync']);
const LONGEST_PATH = 1024;

export function isStdio({ isWriter }: WrappedApi, target: unknown): boolean {
  return isWriter && (target === 1 || target === 2 || target === '/dev/stdout' || target === '/dev/stderr');
}

/** Loading a large app makes thousands of reads, and one frame is enough to know them. */
export function isCalledByLoader({ name, wrapper }: WrappedApi): boolean {
  return LOADER_APIS.has(name) && isLoaderFrame(toFramesUnlessText(captureStack(wrapper, 1))[0]);
}

/** V8 cannot cut a stack at a proxy or a bound function. */
function isPlainFunction(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !types.isProxy(value) && !value.name.startsWith('bound ');
}

/** Whoever wrapped the API on top of us is not its caller. */
export function callerStack({ slot, wrapper }: WrappedApi): RawStack {
  const outermost = slot.current();
  const stack = outermost !== wrapper && isPlainFunction(outermost) ? captureStack(outermost) : [];
  return isEmptyStack(stack) ? captureStack(wrapper) : stack;
}

/** Only a hash is kept of a path, and nothing of any other argument. */
export function pathsOf({ name }: WrappedApi, first: unknown): number[] {
  if (!name.startsWith('fs.') || types.isProxy(first)) return [];
  const path =
    first instanceof URL
      ? first.href
      : Buffer.isBuffer(first)
        ? first.toString('latin1', 0, LONGEST_PATH)
        : first;
  return typeof path === 'string' ? [hashText(path.slice(-LONGEST_PATH))] : [];
}
