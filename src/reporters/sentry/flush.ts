import type { Client } from '@sentry/core';
import { guard } from '../../util/guard';
import { now, setTimeout, waitUntil } from '../../util/runtime';
import { patchFlush } from './sdk-internals';

/**
 * Detections wait for their source to be read, which the client's `flush` knows nothing of. The app's own events
 * are flushed at once all the same, and waiting for ours never takes the caller past the time-out.
 */
export function extendFlush(client: Client, drain: () => () => boolean, isSending: () => boolean): void {
  patchFlush(client, async (flush, timeout) => {
    const check = guard(drain)();
    // After a fault of ours there is nothing to wait for.
    const isDrained = (): boolean => (check && guard(check)()) ?? true;
    if (isDrained() && !isSending()) return flush(timeout);
    const flushOurs = async (): Promise<boolean> => {
      const deadline = now() + (timeout || Infinity);
      if (!(await waitUntil(isDrained, deadline - now()))) return false;
      return flush(timeout && Math.max(1, deadline - now()));
    };
    const both = Promise.all([flush(timeout), flushOurs()]).then((results) => results.every(Boolean));
    if (!timeout || timeout >= 2 ** 31) return both;
    let timer: NodeJS.Timeout | undefined;
    const timedOut = new Promise<false>((resolve) => (timer = setTimeout(() => resolve(false), timeout)));
    return Promise.race([both, timedOut]).finally(() => timer?.close());
  });
}
