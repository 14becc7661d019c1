// Everything that reads or patches a member which the SDK does not document. Any release may change those, so
// each use falls back on what is safe for the app. They are listed in docs/safety.md.
import type { Client, EventProcessor, Scope } from '@sentry/core';
import { ownValue } from '../../util/app-code';
import { withoutWrapperFrames } from '../../util/wrapper';
import { intendedFields } from './hint';

export const OWN_PROCESSOR = 'BlockingDetection';

/** How many listeners the client has for a hook. Infinity where that cannot be told. Safe inside a probe. */
export function countListeners(client: Client, hook: string): number {
  const hooks = ownValue(client, '_hooks');
  if (typeof hooks !== 'object' || hooks === null) return Infinity;
  const listeners = ownValue(hooks, hook) ?? [];
  const { size, length } = listeners as { size?: number; length?: number };
  return size ?? length ?? Infinity;
}

/** How many `preprocessEvent` listeners the SDK's tracing has added, as it does before version 11. */
export function countTracingListeners(client: Client): number {
  const provider = ownValue(client, 'traceProvider') as object | undefined;
  if (!provider || parseInt(client.getSdkMetadata()?.sdk?.version ?? '') >= 11) return 0;
  return provider.constructor.name === 'SentryTracerProvider' ? 2 : 1;
}

/** Whether the SDK itself made the integration, so that it has no options of the app's. */
export function isDefaultIntegration(client: Client, name: string): boolean {
  return ownValue(client.getIntegrationByName(name), 'isDefaultInstance') === true;
}

/** How many events the client is preparing. */
export function countProcessing(client: Client): number {
  return Number(ownValue(client, '_numProcessing')) || 0;
}

/** What Sentry's bundler plugins leave in each file: its debug id, under a stack that starts in that file. */
export function readDebugIds(): Record<string, string> {
  const ids = ownValue(globalThis, '_sentryDebugIds') ?? {};
  const entries = Object.keys(ids).map((stack) => [stack, ownValue(ids, stack)]);
  return Object.fromEntries(entries.filter(([, id]) => typeof id === 'string')) as Record<string, string>;
}

type Carrier<Scopes> = { acs?: Scopes; globalScope?: Scope; defaultIsolationScope?: Scope } | undefined;

/** The state of each version of `@sentry/core` that is loaded. */
export function carriersOfSdks<Scopes>(): Record<string, Carrier<Scopes>> {
  return (Reflect.get(globalThis, '__SENTRY__') ?? {}) as Record<string, Carrier<Scopes>>;
}

const CHANGED_IN_PLACE = new Set<PropertyKey>([
  '_tags',
  '_extra',
  '_contexts',
  '_attributes',
  '_sdkProcessingMetadata',
  '_propagationContext',
  'refs',
]);

/** `scope.clone()` runs a regular expression, which would overwrite the app's `RegExp.$1`. This runs no code. */
export function snapshotOf(scope: Scope): Scope {
  // A scope that keeps its data out of sight cannot be copied so. It is then read later, as it is by then.
  if (!Object.hasOwn(scope, '_tags')) return scope;
  const copy = Object.create(Object.getPrototypeOf(scope) as object) as Record<PropertyKey, unknown>;
  for (const key of Reflect.ownKeys(scope)) {
    const value: unknown = Reflect.get(scope, key);
    if (Array.isArray(value)) copy[key] = value.slice();
    else copy[key] = CHANGED_IN_PLACE.has(key) ? { ...(value as object) } : value;
  }
  return copy as unknown as Scope;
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
  const parse: typeof stackParser = (stack, ...rest) =>
    stackParser(typeof stack === 'string' ? withoutWrapperFrames(stack) : stack, ...rest);
  Reflect.set(options, 'stackParser', parse);
}

/** The client's `flush` hook cannot make its caller wait. */
export function patchFlush(
  client: Client,
  around: (flush: Client['flush'], timeout: number | undefined) => Promise<boolean>,
): void {
  const flush = client.flush.bind(client);
  Reflect.set(client, 'flush', (timeout?: number) => around(flush, timeout));
}
