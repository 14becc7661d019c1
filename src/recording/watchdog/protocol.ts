// What the watched threads and the watchdog thread tell each other.
import { BroadcastChannel, type MessagePort } from 'node:worker_threads';
import type { SharedState } from './shared-state';

/** Indexes of the flags that say whether a thread is watched. Each start of the watchdog gets new ones. */
export const LIFE = {
  /** The thread writes this, when it wants no more probes. */
  isStopped: 0,
  /** The watchdog writes these two. */
  isWatched: 1,
  isTerminating: 2,
} as const;

export function newLife(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * Object.keys(LIFE).length));
}

export function hasEnded(life: Int32Array): boolean {
  return Atomics.load(life, LIFE.isStopped) === 1 || Atomics.load(life, LIFE.isTerminating) === 1;
}

/** The channel on which worker threads ask to be watched. Each then talks on one named by its `probeName`. */
export const WORKERS_CHANNEL = 'sentry-blocking-detection.workers.3';

export interface WatchedThread {
  /** 0 for the main thread. */
  threadId: number;
  shared: SharedState;
  /** The flags of `LIFE`. */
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

/** Runs in the watchdog, and takes the hangs that one thread hands over through its port. */
export interface HangListener {
  readonly isSending: boolean;
  /** Reads the thread's messages, and sends the hangs that are due. */
  poll(): void;
}

/** `whileBusy` runs slow work, so that the watchdog's lateness is not taken for a frozen process. */
export type ListenForHangs = (
  thread: WatchedThread,
  port: Port,
  whileBusy: <Result>(work: () => Result) => Result,
) => HangListener;
