import type { AnyFunction } from '../util/patch';

export interface BlockingApi {
  /** Such as `fs.readFileSync`. */
  name: string;
  suggestion: string;
  /** The most frames that it has taken to reach a call site of this API. */
  callSiteDepth?: number;
}

export interface RunningCall {
  api: BlockingApi;
  wrapper: AnyFunction;
}

/** What the call detector tells the stall detector, so that no time is reported twice. */
export const timeline = {
  /** The outermost wrapped call that is running. */
  call: undefined as RunningCall | undefined,
  callStartedAt: 0.0,
  /** All the time spent in calls that were long enough to report. */
  callMs: 0.0,
  /** 0 outside the synchronous part of excused work. */
  excusedSince: 0.0,
  excusedMs: 0.0,
  /** How many have come in. It tells callbacks apart where Node gives them no id. */
  requests: 0,
};

/** For between callbacks. A `vm` time-out ends code without running its `finally` blocks. */
export function forgetInterruptedWork(): void {
  timeline.call = undefined;
  timeline.excusedSince = 0;
}
