// What the watched threads and the watchdog thread tell each other.
import type { BroadcastChannel, MessagePort } from 'node:worker_threads';
import type { HangNotice } from '../hangs/notice';
import type { SharedState } from './shared-state';

export const LIFE = { starting: 0, running: 1, stopped: 2 } as const;

/** The channel on which worker threads ask to be watched. Each then talks on one named by its `probeName`. */
export const WORKERS_CHANNEL = 'sentry-blocking-detection.workers.1';

export interface WatchedThread {
  /** 0 for the main thread. */
  threadId: number;
  shared: SharedState;
  /** One of `LIFE`: whether the watchdog is watching this thread. */
  life: Int32Array;
  /** The global symbol under which the thread keeps its probe. */
  probeName: string;
  clockOffsetMs: number;
}

export type Port = MessagePort | BroadcastChannel;

export interface WatchdogData extends WatchedThread {
  port: MessagePort;
}

/** From a watched thread. `postedAt` is on its clock. */
export type ToWatchdog = { notice: HangNotice; postedAt: number } | { reviewOf: number; result: unknown };

/** From the watchdog: a draft for the reporter to review. */
export interface ReviewRequest {
  id: number;
  monitorId: number;
  draft: unknown;
}
