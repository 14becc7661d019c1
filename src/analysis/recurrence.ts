// Tells blocking that keeps coming from blocking that came once, such as the reads that fill a cache.
import type { Finding } from './finding';

const RECURRING_TOTAL_MS = 100;
// A site's later paths are not remembered, so they never count as repeats.
const MAX_PATHS_OF_SITE = 200;

/** Counts the calls. A site recurs once a later callback repeats one of its paths, or its calls have added up. */
export function callsRecur(finding: Finding, paths: readonly number[]): boolean {
  const { record, callbackIds, tally, durationMs, ownMs } = finding;
  const [callbackId = 0] = callbackIds;
  const firstCallbacks = record.firstCallbacks ?? new Map<number, number>();
  // Calls that take no path count as calls on one and the same.
  const keys = paths.length > 0 ? paths : [0];
  const repeatsPath = keys.some((key) => (firstCallbacks.get(key) ?? callbackId) !== callbackId);
  record.oneOffMs += tally.totalMs - (durationMs - ownMs);
  if (repeatsPath || record.oneOffMs >= RECURRING_TOTAL_MS) {
    record.oneOffMs = Infinity;
    delete record.firstCallbacks;
    return true;
  }
  if (firstCallbacks.size < MAX_PATHS_OF_SITE) for (const key of keys) firstCallbacks.set(key, callbackId);
  record.firstCallbacks = firstCallbacks;
  return false;
}
