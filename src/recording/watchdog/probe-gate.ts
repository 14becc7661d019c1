import { answerProbe, FLAG, waitUntilClear } from './shared-state';

/** Lets a wrapper run a probe that is waiting, or keep probes away for a while. */
export class ProbeGate {
  constructor(
    private readonly flags: Int32Array,
    private readonly run: () => void,
  ) {}

  /**
   * V8 cannot interrupt native code, so a probe that waits for such code would run in whatever comes next. Every
   * wrapper calls this as its original returns, while the caller is still on the stack.
   */
  runWaitingProbe(): void {
    const { flags } = this;
    // An `if` would not do: optimised code takes an interrupt only at a turn of a loop whose length it cannot know.
    for (
      let turn = 0;
      turn < ((flags[FLAG.probeAsked] as number) ^ (flags[FLAG.probeAnswered] as number));
      turn++
    )
      this.run();
  }

  /** The watchdog posts no probe from now on. False if probes were held already. */
  hold(): boolean {
    if (Atomics.exchange(this.flags, FLAG.holdProbes, 1)) return false;
    waitUntilClear(this.flags, FLAG.posting);
    return true;
  }

  /** Lets probes come again, and drops any that the watchdog asked for meanwhile. */
  release(): void {
    this.flags[FLAG.holdProbes] = 0;
    answerProbe(this.flags);
  }
}
