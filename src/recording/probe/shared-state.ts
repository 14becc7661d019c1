// The memory that a watched thread shares with the watchdog thread. Each slot has one writer, named above its group.
import { loadFlag, max } from './built-ins';

/** Indexes of times, all on the watched thread's clock. */
export const TIME = {
  // The heartbeat writes these.
  /** A beat is dated back when the next is due early, so that the probe delay after it ends when that one is late. */
  lastBeat: 0,
  stallThreshold: 1,
  /** How long after a beat the watchdog starts to probe. */
  probeDelay: 2,

  // The probe writes this.
  /** Since when the probes have met the same callback. Infinity between two callbacks. */
  sameWorkSince: 3,

  // The watchdog writes these.
  probePosted: 4,
  /** When the watchdog is next due to wake. Infinity while it is starting or busy. */
  watchdogDue: 5,
  /** All the time for which the whole process stood still. */
  frozenTotal: 6,
  /** When the watchdog was due, and when it woke, the last time that it overslept. */
  lastFreezeFrom: 7,
  lastFreezeUntil: 8,
  /** All the time for which the thread has waited for a CPU. The watchdog reads it, since a probe may read no file. */
  cpuWaitTotal: 9,
} as const;

/** Indexes of flags, which are 0 or 1. */
export const FLAG = {
  // The probe writes these.
  /** A probe is pending while this differs from `probeAsked`. */
  probeAnswered: 0,
  inProbe: 1,
  /** The last two probes found the code at one place, so the watchdog is to ask V8 whether it is paused. */
  mayBePaused: 2,

  // The probe gate writes this.
  /** No probe may be posted. */
  holdProbes: 3,

  // The thread's link with the watchdog writes these.
  /** The watchdog is to close its inspector session and open no other. */
  closeSession: 4,
  /** The thread tells the watchdog before it terminates a worker. */
  announcesTerminations: 5,

  // The stall recorder writes this.
  /** The thread has an inspector port open, so the values that `console` was given are kept for a debugger. */
  hasInspectorPort: 6,

  // The watchdog writes these, and they come last so that they can be cleared together when it has ended.
  /** The watchdog sets this to the opposite of `probeAnswered` to ask for a probe. */
  probeAsked: 7,
  /** The watchdog is in the middle of posting a probe. */
  posting: 8,
  hasSession: 9,
  /** The watchdog is waiting for probes that are running in workers, before it closes its session. */
  awaitsProbes: 10,
  /** A probe was sent to this worker, and may still be on its way through the main thread. */
  probeInTransit: 11,
  /** V8 has told the watchdog that a debugger has paused the thread. */
  isPaused: 12,
} as const;

export interface SharedState {
  times: Float64Array;
  flags: Int32Array;
}

export function isProbePending(flags: Int32Array): boolean {
  return loadFlag(flags, FLAG.probeAsked) !== loadFlag(flags, FLAG.probeAnswered);
}

/** Called on the watched thread when a probe has run, or is no longer wanted. */
export function answerProbe(flags: Int32Array): void {
  flags[FLAG.probeAnswered] = flags[FLAG.probeAsked] as number;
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
