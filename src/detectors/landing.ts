import { FLAG } from './watchdog/shared-state';

const TURNS = 16;

/**
 * V8 cannot interrupt native code, so a probe that waits for it would land in whatever runs next. Every wrapper
 * offers it a place to land as the original returns, while the caller is still on the stack.
 */
export class Landing {
  /** Set while stalls are watched for. */
  takeProbe: (() => void) | undefined;

  constructor(readonly flags: Int32Array) {}

  offer(): void {
    // Optimised code takes an interrupt only at a turn of a loop, and a shorter loop would be unrolled.
    for (let turn = 0; turn < TURNS && this.flags[FLAG.probePending] !== 0; turn++) this.takeProbe?.();
  }
}
