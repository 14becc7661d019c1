import { FLAG } from '../recording/watchdog/shared-state';

/**
 * V8 cannot interrupt native code, so a probe that waits for it would run in whatever comes next. Every wrapper
 * lets it in as the original returns, while the caller is still on the stack.
 */
export class WaitingProbe {
  constructor(
    readonly flags: Int32Array,
    private readonly run: () => void,
  ) {}

  letIn(): void {
    // An `if` would not do: optimised code takes an interrupt only at a turn of a loop whose length it cannot know.
    for (let turn = 0; turn < (this.flags[FLAG.probePending] as number); turn++) this.run();
  }
}
