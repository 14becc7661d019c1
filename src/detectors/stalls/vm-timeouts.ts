// A `vm` time-out that fires while a probe runs ends the probe instead of the script, which then runs on
// for ever. So no probe is posted while a script can be timed out, and it is sampled once, as it ends.
import vm from 'node:vm';
import { type AnyFunction, SlotSet } from '../../util/patch';
import { landing } from './landing';
import { FLAG, waitForPosting } from '../watchdog/shared-state';

const slots = new SlotSet();

function canBeCutShort(options: unknown): boolean {
  const { timeout, breakOnSigint } = (options ?? {}) as vm.RunningScriptOptions;
  return timeout !== undefined || breakOnSigint === true;
}

function guard(original: AnyFunction, api: string, optionsIndex: number, flags: Int32Array): AnyFunction {
  return function wrapper(this: unknown, ...args: unknown[]): unknown {
    if (!canBeCutShort(args[optionsIndex])) return Reflect.apply(original, this, args);
    const wasHeldBack = Atomics.exchange(flags, FLAG.holdProbes, 1);
    try {
      waitForPosting(flags);
      return Reflect.apply(original, this, args);
    } finally {
      landing.current = { api, wrapper };
      try {
        if (flags[FLAG.probePending]) landing.land?.();
      } catch {
        // Too little stack is left; the script's own result stands.
      }
      landing.current = undefined;
      flags[FLAG.holdProbes] = wasHeldBack;
    }
  };
}

export function guardVmTimeouts(flags: Int32Array): void {
  // Every other way to run a script goes through these.
  const runners = [
    [vm.Script.prototype, 'runInContext', 1],
    [vm.Script.prototype, 'runInThisContext', 0],
    [(vm.Module as typeof vm.Module | undefined)?.prototype, 'evaluate', 0],
  ] as const;
  for (const [target, method, optionsIndex] of runners) {
    if (target)
      slots.install(target, method, (original) => guard(original, `vm.${method}`, optionsIndex, flags));
  }
}

export function unguardVmTimeouts(): void {
  slots.removeAll();
}
