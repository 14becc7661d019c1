import type { MessagePort } from 'node:worker_threads';
import type { HangNotice } from '../hangs/notice';
import type { SharedState } from './shared-state';

export const LIFE = { starting: 0, running: 1, stopped: 2 } as const;

export interface WatchdogData {
  shared: SharedState;
  /** This watchdog's own, holding one of `LIFE`. */
  life: Int32Array;
  port: MessagePort;
  /** Evaluated on the main thread to run the probe. */
  probeExpression: string;
  mainClockOffsetMs: number;
}

/** From the main thread. `postedAt` is on its clock. */
export type ToWatchdog = { notice: HangNotice; postedAt: number } | { reviewOf: number; result: unknown };

/** From the watchdog: a draft for the reporter to review. */
export interface ReviewRequest {
  id: number;
  monitorId: number;
  draft: unknown;
}
