// A hang's event is sent while the app is stuck, where none of its filters and scrubbers can run. This tells
// whether it has any. When in doubt, it has. The watchdog runs `findFilter`, so this file loads no SDK.
import type { Client } from '@sentry/core';
import { ownValue } from '../../probe/built-ins';
import type { ClientFacts, EventHook, ScopeFacts } from '../../probe/sentry-reader';

export const OWN_PROCESSOR = 'BlockingDetection';
export const TRACES_PROCESSOR = 'BlockingDetectionTraces';

/** What is settled at `init`. */
export interface FixedFilters {
  /** Names a filter that the client has had from the start. */
  found: string | undefined;
  /** The ids of the event processors that are known to be no filter. */
  harmlessProcessors: string[];
  sdkMajorVersion: number;
}

// The SDK's integrations that only add to an event, or only concern other kinds of event.
const ONLY_ADD = [
  ...'Dedupe RequestData NodeSystemError Http Http.Server Http.ServerSpans ContextLines Context Modules'.split(
    ' ',
  ),
  ...'LocalVariables LocalVariablesAsync LinkedErrors SpanStreaming Spotlight Console ChildProcess'.split(
    ' ',
  ),
  ...'OnUncaughtException OnUnhandledRejection NodeFetch Express Fastify Koa Hapi Graphql'.split(' '),
  OWN_PROCESSOR,
  TRACES_PROCESSOR,
];
const WAYS_IN = ['setup', 'afterAllSetup', 'processEvent', 'preprocessEvent'];

/** Whether the client's parser leaves a frame's place as it is, and is not the app's way to scrub paths. */
function hasPlainStackParser(client: Client, path: string): boolean {
  try {
    const [frame] = client.getOptions().stackParser(`    at someFunction (${path}:1:1)`);
    return frame?.filename === path && frame.function === 'someFunction';
  } catch {
    return false;
  }
}

/** `path` is that of some file of the app's. */
export function readFixedFilters(client: Client, path: string): FixedFilters {
  const { integrations } = client.getOptions();
  const defaults = integrations.filter((each) => ownValue(each, 'isDefaultInstance') === true);
  const known = [...ONLY_ADD, ...defaults.map(({ name }) => name)];
  const hasUnknown = integrations.some(
    (each) =>
      each.name === undefined || (!known.includes(each.name) && WAYS_IN.some((method) => method in each)),
  );
  const ofIntegrations = hasUnknown ? 'an integration' : undefined;
  return {
    found: hasPlainStackParser(client, path) ? ofIntegrations : 'a stack parser',
    harmlessProcessors: known,
    sdkMajorVersion: parseInt(client.getSdkMetadata()?.sdk?.version ?? ''),
  };
}

/** How many `preprocessEvent` listeners the SDK's tracing has added, as it does before version 11. */
function countTracingListeners(
  { sdkMajorVersion }: FixedFilters,
  { tracerProviderClass }: ClientFacts,
): number {
  if (tracerProviderClass === undefined || sdkMajorVersion >= 11) return 0;
  return tracerProviderClass === 'SentryTracerProvider' ? 2 : 1;
}

function findListener(fixed: FixedFilters, client: ClientFacts): string | undefined {
  const ofSdk: Record<EventHook, number> = {
    preprocessEvent: Number(client.hasLinkedErrors) + countTracingListeners(fixed, client),
    postprocessEvent: 0,
    // The outbox's.
    beforeSendEvent: 1,
    beforeEnvelope: Number(client.hasSpotlight),
  };
  return (Object.keys(ofSdk) as EventHook[]).find((hook) => client.listenerCounts[hook] > ofSdk[hook]);
}

/** Names something that could change or drop an event that is captured with these scopes. */
export function findFilter(fixed: FixedFilters, client: ClientFacts, scopes: ScopeFacts): string | undefined {
  if (client.hasBeforeSend) return 'beforeSend';
  const isHarmless = (id: string | undefined): boolean =>
    id !== undefined && fixed.harmlessProcessors.includes(id);
  if (client.globalProcessorCount + scopes.processorCount > 0 || !client.processorIds.every(isHarmless))
    return 'an event processor';
  const hook = findListener(fixed, client);
  return hook ? `a ${hook} hook` : fixed.found;
}
