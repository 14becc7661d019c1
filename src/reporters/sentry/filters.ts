// A hang's event is sent while the app is stuck, where none of its filters and scrubbers can run. This tells
// whether it has any. When in doubt, it has.
import type { Client, Scope } from '@sentry/core';
import { ownValue } from '../../util/app-code';
import { countListeners, countTracingListeners, isDefaultIntegration, OWN_PROCESSOR } from './sdk-internals';
import { TRACES_PROCESSOR } from './traces';

// The SDK's integrations that only add to an event, or only concern other kinds of event.
const ONLY_ADD = new Set([
  ...'Dedupe RequestData NodeSystemError Http Http.Server Http.ServerSpans ContextLines Context Modules'.split(
    ' ',
  ),
  ...'LocalVariables LocalVariablesAsync LinkedErrors SpanStreaming Spotlight Console ChildProcess'.split(
    ' ',
  ),
  ...'OnUncaughtException OnUnhandledRejection NodeFetch Express Fastify Koa Hapi Graphql'.split(' '),
  OWN_PROCESSOR,
  TRACES_PROCESSOR,
]);
const WAYS_IN = ['setup', 'afterAllSetup', 'processEvent', 'preprocessEvent'];

/** Whether the client's parser leaves a frame's place as it is, and is not the app's way to scrub paths. */
export function hasPlainStackParser(client: Client, path: string): boolean {
  try {
    const [frame] = client.getOptions().stackParser(`    at someFunction (${path}:1:1)`);
    return frame?.filename === path && frame.function === 'someFunction';
  } catch {
    return false;
  }
}

function findListener(client: Client): string | undefined {
  const has = (name: string): number => Number(client.getIntegrationByName(name) !== undefined);
  const ofSdk = {
    preprocessEvent: has('LinkedErrors') + countTracingListeners(client),
    postprocessEvent: 0,
    // The outbox's.
    beforeSendEvent: 1,
    beforeEnvelope: has('Spotlight'),
  };
  return Object.entries(ofSdk).find(([hook, count]) => countListeners(client, hook) > count)?.[0];
}

/** Names something that could change or drop an event that is captured with these scopes. It runs none of them. */
export function findFilter(client: Client, scopes: readonly (Scope | undefined)[]): string | undefined {
  const options = client.getOptions();
  const isKnown = (name: unknown): boolean =>
    typeof name === 'string' && (ONLY_ADD.has(name) || isDefaultIntegration(client, name));
  if (ownValue(options, 'beforeSend')) return 'beforeSend';
  const ofScopes = scopes.flatMap((scope) => scope?.getScopeData().eventProcessors ?? []);
  if (ofScopes.length > 0 || !client.getEventProcessors().every((each) => isKnown(ownValue(each, 'id'))))
    return 'an event processor';
  const hook = findListener(client);
  if (hook) return `a ${hook} hook`;
  const hasWayIn = (integration: object): boolean => WAYS_IN.some((method) => method in integration);
  const unknown = options.integrations.filter((each) => !isKnown(ownValue(each, 'name')));
  return unknown.some((each) => ownValue(each, 'name') === undefined || hasWayIn(each))
    ? 'an integration'
    : undefined;
}
