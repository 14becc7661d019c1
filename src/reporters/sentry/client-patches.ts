// The few changes to a client that keep the app's own events as they would be without this package.
import type { Client, EventProcessor } from '@sentry/core';
import { engine } from '../../engine';
import { now, setTimeout, waitUntil } from '../../util/runtime';
import { withoutWrapperFrames } from '../../util/wrapper';
import { intendedFields } from './hint';

export const OWN_PROCESSOR = 'BlockingDetection';

const REPLACEMENTS: Record<string, (original: EventProcessor) => EventProcessor> = {
  // It would drop a site's repeat, and forget the app's last event for ours.
  Dedupe: (original) => (event, hint) => (intendedFields(hint) ? event : original(event, hint)),
  // It reads files, and in a bundle no path tells its frames from the app's.
  Modules: (original) => (event, hint) => {
    try {
      return engine().suppression.runOwnStep(() => original(event, hint));
    } catch (error) {
      // It throws when the working directory is gone. A detection can do without the list of modules.
      if (intendedFields(hint)) return event;
      throw error;
    }
  },
};

const replaced = new WeakSet<EventProcessor>();

/** Can be called again, for integrations that were added since. */
export function patchProcessors(client: Client): void {
  const processors = client.getEventProcessors();
  processors.forEach((original, index) => {
    const replacement = !replaced.has(original) && REPLACEMENTS[original.id ?? '']?.(original);
    if (replacement) replaced.add((processors[index] = Object.assign(replacement, { id: original.id })));
  });
  if (processors.some(({ id }) => id === OWN_PROCESSOR)) return;
  const restore: EventProcessor = (event, hint) => Object.assign(event, intendedFields(hint));
  client.addEventProcessor(Object.assign(restore, { id: OWN_PROCESSOR }));
}

/** An error that is thrown through a wrapper would gain its frame, and could then be grouped apart. */
export function hideWrapperFrames(client: Client): void {
  const options = client.getOptions();
  const { stackParser } = options;
  options.stackParser = (stack, ...rest): ReturnType<typeof stackParser> =>
    stackParser(typeof stack === 'string' ? withoutWrapperFrames(stack) : stack, ...rest);
}

/**
 * Detections wait for their source to be read, which the client's `flush` knows nothing of. The app's own events
 * are flushed at once all the same, and waiting for ours never takes the caller past the time-out.
 */
export function extendFlush(client: Client, isDrained: () => boolean, isSending: () => boolean): void {
  const flush = client.flush.bind(client);
  const flushOurs = async (timeout: number | undefined): Promise<boolean> => {
    const deadline = now() + (timeout || Infinity);
    if (!(await waitUntil(isDrained, deadline - now()))) return false;
    return flush(timeout && Math.max(1, deadline - now()));
  };
  client.flush = async (timeout): Promise<boolean> => {
    if (isDrained() && !isSending()) return flush(timeout);
    const both = Promise.all([flush(timeout), flushOurs(timeout)]).then((results) => results.every(Boolean));
    if (!timeout || timeout >= 2 ** 31) return both;
    let timer: NodeJS.Timeout | undefined;
    const timedOut = new Promise<false>((resolve) => (timer = setTimeout(() => resolve(false), timeout)));
    return Promise.race([both, timedOut]).finally(() => timer?.close());
  };
}
