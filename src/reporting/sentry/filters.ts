// A hang's event is sent while the app is stuck, where none of its filters and scrubbers can run. This tells
// whether it has any. When in doubt, it has. The watchdog runs `findFilter`, so this file loads no SDK.
import type { Client, Integration } from '@sentry/core';
import { ownValue } from '../../recording/probe/built-ins';
import type { ClientFacts, EventHook, ScopeFacts } from '../../recording/probe/sentry-reader';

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

const words = (text: string): string[] => text.trim().split(/\s+/);

// The SDK's integrations are known by name. Its `isDefaultInstance` flag proves nothing, since the SDK sets it on
// whatever the app passes as `defaultIntegrations`. These only add to an event, or concern other kinds of event.
const HARMLESS_PROCESSORS = words(`
  Dedupe RequestData NodeSystemError Http Http.Server Http.ServerSpans ContextLines Context Modules LocalVariables
  LocalVariablesAsync SpanStreaming VercelAI ${OWN_PROCESSOR} ${TRACES_PROCESSOR}`);
// These have no processor. The second half is on by default only with tracing.
const HARMLESS_OTHERS = words(`
  FunctionToString LinkedErrors ConversationId Console OnUncaughtException OnUnhandledRejection ChildProcess
  WorkerThreads ProcessSession NodeFetch Spotlight Express Fastify Koa Hapi Hono Nest McpServer ORPC

  Graphql Mongo Mongoose Mysql Mysql2 Redis Postgres PostgresJs Prisma Tedious Neon ClickHouse Firebase GenericPool
  Kafka Amqplib LruMemoizer Aws LangChain LangGraph Mastra PiAi PiDurable TanStackAI OpenAI Anthropic_AI
  Google_GenAI Mistral Groq TogetherAI TypeSafe`);
const EVENT_FILTERS = ['EventFilters', 'InboundFilters'];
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

/**
 * The SDK's instance of this integration applies the client's `ignoreErrors` and the like, as the watchdog does.
 * One that the app made can hide options of its own, so it has to stand where the SDK puts its own.
 */
function findSdkEventFilters(client: Client): string[] {
  const options = client.getOptions();
  const { defaultIntegrations } = options as { defaultIntegrations?: Integration[] | false };
  const [first, second] = defaultIntegrations || options.integrations;
  if (!first || !options.integrations.includes(first) || second?.name !== 'FunctionToString') return [];
  // Without the flag, it was certainly passed in `integrations`.
  const isDefault = ownValue(first, 'isDefaultInstance') === true;
  return isDefault && EVENT_FILTERS.includes(first.name) ? [first.name] : [];
}

/** `path` is that of some file of the app's. */
export function readFixedFilters(client: Client, path: string): FixedFilters {
  const { integrations } = client.getOptions();
  const harmlessProcessors = [...HARMLESS_PROCESSORS, ...findSdkEventFilters(client)];
  const known = [...harmlessProcessors, ...HARMLESS_OTHERS];
  const hasUnknown = integrations.some(
    (each) =>
      each.name === undefined || (!known.includes(each.name) && WAYS_IN.some((method) => method in each)),
  );
  const ofIntegrations = hasUnknown ? 'an integration' : undefined;
  return {
    found: hasPlainStackParser(client, path) ? ofIntegrations : 'a stack parser',
    harmlessProcessors,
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
