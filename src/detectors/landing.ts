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
    if (this.flags[FLAG.probePending] !== 0) this.takeProbe?.();
  }
}
