import { now } from '../../util/runtime';

/** Indexes of times, all on the main thread's clock. */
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
} as const;

export const PROBE_END_WAIT_MS = 3000;

export interface SharedState {
  times: Float64Array;
  flags: Int32Array;
}

// Scheduling alone can make a thread this late.
const FREEZE_TOLERANCE_MS = 50;
const LONGEST_WAIT_MS = 1000;

export function newSharedState(): SharedState {
  const times = new Float64Array(new SharedArrayBuffer(8 * Object.keys(TIME).length));
  times[TIME.watchdogDue] = times[TIME.sameWorkSince] = Infinity;
  return { times, flags: new Int32Array(new SharedArrayBuffer(4 * Object.keys(FLAG).length)) };
}

export function timeOf({ times }: SharedState, index: (typeof TIME)[keyof typeof TIME]): number {
  return times[index] as number;
}

/** When the watchdog oversleeps too, the process was stopped. Either thread may be the first to wake. */
export function frozenMs(shared: SharedState, at: number): number {
  const oversleptMs = at - timeOf(shared, TIME.watchdogDue);
  return timeOf(shared, TIME.frozenTotal) + (oversleptMs > FREEZE_TOLERANCE_MS ? oversleptMs : 0);
}

/** It spins rather than sleeps, so that V8 takes up what the watchdog has posted meanwhile. */
export function waitUntilClear(flags: Int32Array, flag: (typeof FLAG)[keyof typeof FLAG]): void {
  const deadline = now() + LONGEST_WAIT_MS;
  while (Atomics.load(flags, flag) && now() < deadline);
}
