import type { BlockingApi } from '../policy/occurrence';
import type { AnyFunction, Token } from '../util/wrapper';

/** What the call detector and suppression tell the stall detector, so that no time is reported twice. */
export class Timeline {
  /** The outermost wrapped call, while `isOpen`. */
  readonly call: Token & { api?: BlockingApi; wrapper?: AnyFunction; startedAt: number } = {
    isOpen: false,
    api: undefined,
    wrapper: undefined,
    startedAt: 0,
  };
  /** All the time spent in calls that were long enough to report. */
  callMs = 0;
  /** When the synchronous part of the running excused work began; 0 outside it. */
  excusedSince = 0;
  excusedMs = 0;
  /** Set while code waits in a nested event loop, whose callbacks have contexts of their own. */
  nestedLoop: 'excused' | 'watched' | undefined;

  /** For between callbacks. A `vm` time-out ends code without running its `finally` blocks. */
  forgetInterruptedWork(): void {
    this.call.isOpen = false;
    this.excusedSince = 0;
  }
}
