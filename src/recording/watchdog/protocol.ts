// What the watched threads and the watchdog thread tell each other.
import { BroadcastChannel, type MessagePort } from 'node:worker_threads';
import type { SharedState } from './shared-state';

export const LIFE = { starting: 0, running: 1, stopped: 2 } as const;

/** The channel on which worker threads ask to be watched. Each then talks on one named by its `probeName`. */
export const WORKERS_CHANNEL = 'sentry-blocking-detection.workers.2';

export interface WatchedThread {
  /** 0 for the main thread. */
  threadId: number;
  shared: SharedState;
  /** One of `LIFE`: whether the watchdog is watching this thread. */
  life: Int32Array;
  /** The global symbol under which the thread keeps its probe. */
  probeName: string;
  clockOffsetMs: number;
  /** The file that tells how long the thread has waited for a CPU. */
  cpuCounters: string | undefined;
}

/**
 * Node aborts if an inspector message reaches a worker just as it is torn down. So the watchdog is told before
 * one is terminated, and a worker that ends by itself first waits for its last probe.
 */
export type OnWorkersChannel = WatchedThread | { terminating: number };

export function tellWatchdog(message: OnWorkersChannel): void {
  const channel = new BroadcastChannel(WORKERS_CHANNEL);
  channel.postMessage(message);
  channel.close();
}

export type Port = MessagePort | BroadcastChannel;

export interface WatchdogData extends WatchedThread {
  port: MessagePort;
}

/** A message for a thread's inspector. */
export interface InspectorRequest {
  method: string;
  params?: object;
  /** Gets the message of the answer's error, if it has one. */
  onAnswer?: (error: string | undefined) => void;
}
