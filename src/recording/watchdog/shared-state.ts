// Makes the memory that a thread shares with the watchdog, and waits on it. Its layout is with the probe's code.
import { now } from '../../util/runtime';
import { answerProbe, FLAG, type SharedState, TIME } from '../probe/shared-state';

export * from '../probe/shared-state';

export const PROBE_END_WAIT_MS = 3000;
const LONGEST_WAIT_MS = 1000;

export function newSharedState(): SharedState {
  const times = new Float64Array(new SharedArrayBuffer(8 * Object.keys(TIME).length));
  times[TIME.watchdogDue] = Infinity;
  times[TIME.sameWorkSince] = Infinity;
  return { times, flags: new Int32Array(new SharedArrayBuffer(4 * Object.keys(FLAG).length)) };
}

/** A watchdog that has ended cannot clear its own slots, so the main thread does. */
export function clearWatchdogState({ times, flags }: SharedState): void {
  times[TIME.watchdogDue] = Infinity;
  flags.fill(0, FLAG.probeAsked);
  answerProbe(flags);
}

/** This spins rather than sleeps, so that V8 takes up what the watchdog has posted meanwhile. */
export function waitUntilClear(flags: Int32Array, flag: (typeof FLAG)[keyof typeof FLAG]): void {
  const deadline = now() + LONGEST_WAIT_MS;
  while (Atomics.load(flags, flag) && now() < deadline);
}
