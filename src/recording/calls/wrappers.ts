import { syncBuiltinESMExports } from 'node:module';
import { SlotSet } from '../../util/patch';
import type { ProbeGate } from '../watchdog/probe-gate';
import type { TimeAddon } from './addon-timer';
import { wrapAddons } from './addons';
import { CallWrappers } from './install';
import type { Intercept } from './interceptor';
import { wrapNativeWork } from './native-work';
import { guardVmTimeouts } from './vm-timeouts';

/** Installs and removes all wrappers: those that record calls, and those that let a probe land after native work. */
export class Wrappers {
  readonly calls: CallWrappers;
  readonly #forStalls = new SlotSet();

  constructor(
    intercept: Intercept,
    private readonly timeAddon: TimeAddon,
    private readonly probeGate: ProbeGate,
  ) {
    this.calls = new CallWrappers(intercept);
  }

  update(forCalls: boolean, forStalls: boolean): void {
    const changesCalls = forCalls !== this.calls.isInstalled;
    const changesStalls = forStalls === this.#forStalls.isEmpty;
    if (changesCalls) this.calls[forCalls ? 'install' : 'remove']();
    if (changesStalls && forStalls) {
      wrapNativeWork(this.#forStalls, this.probeGate);
      wrapAddons(this.#forStalls, this.probeGate, this.timeAddon);
      guardVmTimeouts(this.#forStalls, this.probeGate);
    } else if (changesStalls) this.#forStalls.removeAll();
    // This runs only when needed, since it also copies any mock of a built-in into ES modules, where nothing undoes it.
    if (changesCalls || changesStalls) syncBuiltinESMExports();
  }
}
