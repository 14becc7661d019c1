// The memory that a watched thread shares with the watchdog thread.
import { max } from './built-ins';

/** Indexes of times, all on the watched thread's clock. */
export const TIME = {
  lastBeat: 0,
  probePosted: 1,
  /** When the watchdog is next due to wake; Infinity while it is starting or busy. */
  watchdogDue: 2,
  /** All the time for which the whole process stood still. */
  frozenTotal: 3,
  stallThreshold: 4,
  /** How long after a beat the watchdog starts to probe. */
  patience: 5,
  /** Since when the probes have met the same callback; Infinity between two. */
  sameWorkSince: 6,
  /** All the time for which the thread has waited for a CPU. The watchdog reads it, since a probe may read no file. */
  cpuWaitTotal: 7,
  /** When the watchdog was due, and when it woke, the last time that it overslept. */
  lastFreezeFrom: 8,
  lastFreezeUntil: 9,
} as const;

export const FLAG = {
  probePending: 0,
  /** The watchdog is in the middle of posting a probe. */
  posting: 1,
  /** No probe may be posted. */
  holdProbes: 2,
  /** The watchdog has an inspector session. */
  hasSession: 3,
  /** The watchdog is to close its session and open no other. */
  closeSession: 4,
  /** Before it does, it waits for the probes that are running in workers, for up to `PROBE_END_WAIT_MS`. */
  awaitsProbes: 5,
  /** A probe is running on this thread. */
  inProbe: 6,
  /** A probe was sent to this worker, and may still be on its way through the main thread. */
  probeUnanswered: 7,
  /** The last two probes found the code at one place, so the watchdog is to ask V8 whether it is paused. */
  mayBePaused: 8,
  /** V8 has told the watchdog that a debugger has paused the thread. */
  isPaused: 9,
  /** The thread tells the watchdog before it terminates a worker. */
  announcesTerminations: 10,
  /** The thread has an inspector port open, so what `console` was given is kept for a debugger. */
  hasInspectorPort: 11,
} as const;

export interface SharedState {
  times: Float64Array;
  flags: Int32Array;
}

// Scheduling alone can make a thread this late.
const FREEZE_TOLERANCE_MS = 50;

export function timeOf({ times }: SharedState, index: (typeof TIME)[keyof typeof TIME]): number {
  return times[index] as number;
}

/** When the watchdog oversleeps too, the process was stopped. 0 while it is on time. */
export function oversleptMs(shared: SharedState, at: number): number {
  const lateMs = at - timeOf(shared, TIME.watchdogDue);
  return lateMs > FREEZE_TOLERANCE_MS ? lateMs : 0;
}

/** All the time up to `at` for which the process stood still. Either thread may be the first to wake. */
export function frozenMs(shared: SharedState, at: number): number {
  // In this order: if the watchdog wakes between the two reads, a freeze is counted twice rather than missed.
  const totalMs = oversleptMs(shared, at) + timeOf(shared, TIME.frozenTotal);
  // The process may have been stopped since the caller read its clock.
  const laterMs = timeOf(shared, TIME.lastFreezeUntil) - max(at, timeOf(shared, TIME.lastFreezeFrom));
  return totalMs - max(0, laterMs);
}
