// Reads and patches members that the SDK does not document; those that probes read are in `probe/`. Any release
// may change them, so each use falls back on what is safe for the app. They are listed in ARCHITECTURE.md.
import type { Client, EventProcessor, Scope } from '@sentry/core';
import { ownProperty, ownValue } from '../../recording/probe/built-ins';
import { guard } from '../../util/guard';
import { withoutWrapperFrames } from '../../util/wrapper';
import { OWN_PROCESSOR } from './filters';
import { intendedFields } from './hint';

/** How many events the client is preparing. */
export function countProcessing(client: Client): number {
  return Number(ownValue(client, '_numProcessing')) || 0;
}

type Carrier<Scopes> = { acs?: Scopes; globalScope?: Scope; defaultIsolationScope?: Scope } | undefined;

/** The state of each version of `@sentry/core` that is loaded. */
export function carriersOfSdks<Scopes>(): Record<string, Carrier<Scopes>> {
  return (Reflect.get(globalThis, '__SENTRY__') ?? {}) as Record<string, Carrier<Scopes>>;
}

/**
 * The SDK has no hook for a new isolation scope, but looks this function up each time that it opens one for a job.
 * A getter sees that and returns the SDK's own function, where a wrapper would add a frame to the stack of every job.
 * Returns a function that takes the getter off.
 */
export function watchIsolationScopes(strategy: object, onOpen: () => void): () => void {
  const key = 'withIsolationScope';
  let value: unknown = Reflect.get(strategy, key);
  const notify = guard(onOpen);
  function get(): unknown {
    notify();
    return value;
  }
  function set(replacement: unknown): void {
    value = replacement;
  }
  if (typeof value === 'function') Reflect.defineProperty(strategy, key, { get, set });
  return () => {
    if (ownProperty(strategy, key)?.get === get)
      Reflect.defineProperty(strategy, key, { value, writable: true });
  };
}

type RunOwnStep = <Result>(run: () => Result) => Result;

const REPLACEMENTS: Record<string, (original: EventProcessor, runOwnStep: RunOwnStep) => EventProcessor> = {
  // It would drop a site's repeat, and forget the app's last event for ours.
  Dedupe: (original) => (event, hint) => (intendedFields(hint) ? event : original(event, hint)),
  // It reads files, and in a bundle no path tells its frames from the app's.
  Modules: (original, runOwnStep) => (event, hint) => {
    try {
      return runOwnStep(() => original(event, hint));
    } catch (error) {
      // It throws when the working directory is gone. A detection can do without the list of modules.
      if (intendedFields(hint)) return event;
      throw error;
    }
  },
};

const replaced = new WeakSet<EventProcessor>();

/** Can be called again, for integrations that were added since. */
export function patchProcessors(client: Client, runOwnStep: RunOwnStep): void {
  const processors = client.getEventProcessors();
  processors.forEach((original, index) => {
    const replacement = !replaced.has(original) && REPLACEMENTS[original.id ?? '']?.(original, runOwnStep);
    if (replacement && Reflect.set(processors, index, Object.assign(replacement, { id: original.id })))
      replaced.add(replacement);
  });
  if (processors.some(({ id }) => id === OWN_PROCESSOR)) return;
  const restore: EventProcessor = (event, hint) => Object.assign(event, intendedFields(hint));
  client.addEventProcessor(Object.assign(restore, { id: OWN_PROCESSOR }));
}

/** An error that is thrown through a wrapper would gain its frame, and could then be grouped apart. */
export function hideWrapperFrames(client: Client): void {
  const options = client.getOptions();
  const { stackParser } = options;
  const clean = guard(withoutWrapperFrames);
  const parse: typeof stackParser = (stack, ...rest) =>
    stackParser(typeof stack === 'string' ? (clean(stack) ?? stack) : stack, ...rest);
  Reflect.set(options, 'stackParser', parse);
}

/**
 * The client's `flush` hook cannot make its caller wait, and its `close` hook comes when nothing can be sent any more.
 * `isClosing` is true for the first flush after `close` was called, which is the one that `close` makes.
 */
export function patchFlush(
  client: Client,
  around: (flush: Client['flush'], timeout: number | undefined, isClosing: boolean) => Promise<boolean>,
): void {
  const flush = client.flush.bind(client);
  const close = client.close.bind(client);
  let isCloseDue = false;
  Reflect.set(client, 'flush', (timeout?: number) => {
    const isClosing = isCloseDue;
    isCloseDue = false;
    return around(flush, timeout, isClosing);
  });
  Reflect.set(client, 'close', (timeout?: number) => {
    isCloseDue = true;
    return close(timeout);
  });
}
