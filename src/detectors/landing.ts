import { FLAG } from './watchdog/shared-state';

/**
 * V8 cannot interrupt native code, so a probe that waits for it would land in whatever runs next. Every wrapper
 * offers it a place to land as the original returns, while the caller is still on the stack.
 */
export class Landing {
  /** Set while stalls are watched for. */
  takeProbe: (() => void) | undefined;

  constructor(readonly flags: Int32Array) {}

  offer(): void {
    // An `if` would not do: optimised code takes an interrupt only at a turn of a loop whose length it cannot know.
    for (let turn = 0; turn < (this.flags[FLAG.probePending] as number); turn++) this.takeProbe?.();
  }
}
