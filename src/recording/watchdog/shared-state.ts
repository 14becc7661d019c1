// Makes the memory that a thread shares with the watchdog, and waits on it. Its layout is with the probe's code.
import { FLAG, type SharedState, TIME } from '../probe/shared-state';
import { now } from '../../util/runtime';

export * from '../probe/shared-state';

export const PROBE_END_WAIT_MS = 3000;
const LONGEST_WAIT_MS = 1000;

export function newSharedState(): SharedState {
  const times = new Float64Array(new SharedArrayBuffer(8 * Object.keys(TIME).length));
  times[TIME.watchdogDue] = times[TIME.sameWorkSince] = Infinity;
  return { times, flags: new Int32Array(new SharedArrayBuffer(4 * Object.keys(FLAG).length)) };
}

/** It spins rather than sleeps, so that V8 takes up what the watchdog has posted meanwhile. */
export function waitUntilClear(flags: Int32Array, flag: (typeof FLAG)[keyof typeof FLAG]): void {
  const deadline = now() + LONGEST_WAIT_MS;
  while (Atomics.load(flags, flag) && now() < deadline);
}
