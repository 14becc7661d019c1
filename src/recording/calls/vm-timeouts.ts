// A `vm` time-out that fires while a probe runs ends the probe instead of the script, which then runs on
// for ever. So no probe is posted while a script can be timed out, and it is sampled once, as it ends.
import vm from 'node:vm';
import type { SlotSet } from '../../util/patch';
import { compileWrapper, type Token } from '../../util/wrapper';
import type { ProbeGate } from '../watchdog/probe-gate';

function canBeCutShort(options: unknown): boolean {
  const { timeout, breakOnSigint } = (options ?? {}) as vm.RunningScriptOptions;
  return timeout !== undefined || breakOnSigint === true;
}

export function guardVmTimeouts(slots: SlotSet, probeGate: ProbeGate): void {
  const wrap = compileWrapper<{ name: string; optionsIndex: number }>({
    before({ optionsIndex }, ...args): Token | undefined {
      // Inside another such script, the outer one lets the probes go again.
      return canBeCutShort(args[optionsIndex]) && probeGate.hold() ? { isOpen: true } : undefined;
    },
    after(_, token) {
      if (!token) return;
      try {
        probeGate.runWaitingProbe();
      } finally {
        probeGate.release();
      }
    },
  });
  // Every other way to run a script goes through these.
  const runners = [
    [vm.Script.prototype, 'runInContext', 1],
    [vm.Script.prototype, 'runInThisContext', 0],
    [(vm.Module as typeof vm.Module | undefined)?.prototype, 'evaluate', 0],
  ] as const;
  for (const [target, method, optionsIndex] of runners) {
    if (target)
      slots.install(target, method, (original) => wrap(original, { name: `vm.${method}`, optionsIndex }));
  }
}
