import { syncBuiltinESMExports } from 'node:module';
import { SlotSet } from '../../util/patch';
import { CallWrappers } from './install';
import type { Intercept } from './interceptor';
import { wrapAddons } from './addons';
import { wrapNativeWork } from './native-work';
import { guardVmTimeouts } from './vm-timeouts';
import type { WaitingProbe } from '../../detectors/waiting-probe';

/** Puts the detectors' wrappers on and takes them off. */
export class Wrappers {
  readonly calls: CallWrappers;
  readonly #forStalls = new SlotSet();

  constructor(
    intercept: Intercept,
    private readonly waitingProbe: WaitingProbe,
  ) {
    this.calls = new CallWrappers(intercept);
  }

  update(forCalls: boolean, forStalls: boolean): void {
    const changesCalls = forCalls !== this.calls.isInstalled;
    const changesStalls = forStalls === this.#forStalls.isEmpty;
    if (changesCalls) this.calls[forCalls ? 'install' : 'remove']();
    if (changesStalls && forStalls) {
      for (const wrap of [wrapNativeWork, wrapAddons, guardVmTimeouts])
        wrap(this.#forStalls, this.waitingProbe);
    } else if (changesStalls) this.#forStalls.removeAll();
    // Only when needed: it also copies any mock of a built-in into ES modules, where nothing undoes it.
    if (changesCalls || changesStalls) syncBuiltinESMExports();
  }
}
