import { oversleptMs, type SharedState, TIME, timeOf } from '../probe/shared-state';

/**
 * How much of a slow call may have passed while the whole process stood still, as after SIGSTOP. `waitMs` is the
 * call's wait for a CPU, during which the watchdog oversleeps too.
 */
export function frozenMsInCall(
  shared: SharedState,
  startedAt: number,
  endedAt: number,
  waitMs: number,
): number {
  // The watchdog may be waking at this moment, so its due time is read only once.
  const lateMs = oversleptMs(shared, endedAt);
  const from = lateMs > 0 ? endedAt - lateMs : timeOf(shared, TIME.lastFreezeFrom);
  const until = lateMs > 0 ? endedAt : Math.min(endedAt, timeOf(shared, TIME.lastFreezeUntil));
  if (until - Math.max(startedAt, from) <= waitMs) return 0;
  // The freeze may have begun as soon as the watchdog fell asleep, and even a few milliseconds would be an issue.
  const freezeMs = until - Math.max(startedAt, from - timeOf(shared, TIME.probeDelay));
  // The analysis takes the wait for a CPU off the call as well, so the freeze must leave room for that wait.
  return Math.min(freezeMs, endedAt - startedAt - waitMs);
}
