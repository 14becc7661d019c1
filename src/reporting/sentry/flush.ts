import type { Client } from '@sentry/core';
import { guard } from '../../util/guard';
import { now, setTimeout, waitUntil } from '../../util/runtime';
import type { Outbox } from './outbox';
import { patchFlush } from './sdk-internals';

/**
 * Detections wait for their source to be read, which the client's `flush` knows nothing of. The app's own events
 * are flushed at once all the same, and waiting for ours never takes the caller past the time-out. `drain` gives
 * a condition: whether all that was seen up to then has reached the outbox.
 */
export function extendFlush(
  client: Client,
  outbox: Outbox,
  drain: (isClosing: boolean) => () => boolean,
): void {
  patchFlush(client, async (flush, timeout, isClosing) => {
    const check = guard(drain)(isClosing);
    // After a fault of ours there is nothing to wait for.
    const isDrained = (): boolean => (check && guard(check)()) ?? true;
    if (isDrained() && !outbox.isSending) return flush(timeout);
    const { giveUps } = outbox;
    const flushOurs = async (): Promise<boolean> => {
      const deadline = now() + (timeout || Infinity);
      if (!(await waitUntil(isDrained, deadline - now())) || !(await outbox.whenEmptied())) return false;
      if (now() >= deadline) return false;
      return (await flush(timeout && Math.max(1, deadline - now()))) && outbox.giveUps === giveUps;
    };
    const both = Promise.all([flush(timeout), flushOurs()]).then((results) => results.every(Boolean));
    if (!timeout || timeout >= 2 ** 31) return both;
    let timer: NodeJS.Timeout | undefined;
    const timedOut = new Promise<false>((resolve) => {
      timer = setTimeout(() => resolve(false), timeout);
    });
    return Promise.race([both, timedOut]).finally(() => timer?.close());
  });
}
