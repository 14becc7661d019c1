// A hang's event is sent while the app is stuck, so the client cannot process it as usual. Whatever the app has
// set up to filter or scrub events is run by a probe instead. Where that cannot be done, nothing is sent early.
import { types } from 'node:util';
import type { Client, DebugImage, ErrorEvent, Event, EventProcessor, Scope, StackFrame } from '@sentry/core';
import { OWN_PROCESSOR } from './client-patches';
import { hintFor } from './hint';
import type { ScopeContext } from './scopes';
import { TRACES_PROCESSOR } from './traces';

export interface Draft {
  event: ErrorEvent;
  stack: string;
}

// The SDK's integrations that only add to an event, or only concern other kinds of event.
const ONLY_ADD = new Set([
  ...'Dedupe RequestData NodeSystemError Http Http.ServerSpans ContextLines Context Modules'.split(' '),
  ...'LocalVariables LocalVariablesAsync SpanStreaming Spotlight'.split(' '),
  OWN_PROCESSOR,
  TRACES_PROCESSOR,
]);
const FILTERS = new Set(['EventFilters', 'InboundFilters']);
const HOOKS = ['preprocessEvent', 'postprocessEvent', 'beforeSendEvent', 'beforeEnvelope'] as const;

type HookCounts = Record<(typeof HOOKS)[number], number>;

function countHooks(client: Client): HookCounts {
  const hooks = (client as unknown as { _hooks?: Record<string, Iterable<unknown> | undefined> })._hooks;
  return Object.fromEntries(HOOKS.map((name) => [name, [...(hooks?.[name] ?? [])].length])) as HookCounts;
}

function isDefaultIntegration(client: Client, name: string): boolean {
  return (
    (client.getIntegrationByName(name) as { isDefaultInstance?: boolean } | undefined)?.isDefaultInstance ===
    true
  );
}

const framesOf = (event: Event): StackFrame[] => event.exception?.values?.[0]?.stacktrace?.frames ?? [];

/** As in the SDK, debug ids ride on the frames while processors run, so that a rewritten path keeps its id. */
function moveDebugIdsToFrames(event: Event): Event {
  const images = event.debug_meta?.images ?? [];
  for (const frame of framesOf(event))
    frame.debug_id = images.find((image) => image.code_file === frame.filename)?.debug_id;
  return { ...event, debug_meta: undefined };
}

function moveDebugIdsBack(event: Event): Event {
  const images = new Map<string, DebugImage>();
  for (const frame of framesOf(event)) {
    const file = frame.abs_path ?? frame.filename;
    if (file && frame.debug_id)
      images.set(file, { type: 'sourcemap', code_file: file, debug_id: frame.debug_id });
    delete frame.debug_id;
  }
  return images.size > 0 ? { ...event, debug_meta: { images: [...images.values()] } } : event;
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | null)?.then === 'function';

export class HangReview {
  readonly #hooksAtStart: HookCounts;

  constructor(
    private readonly client: Client,
    private readonly globalScope: () => Scope | undefined,
  ) {
    this.#hooksAtStart = countHooks(client);
  }

  /** 'none' when the app has set up nothing but `ignoreErrors` and `sampleRate`, which the watchdog applies. */
  needFor(context: ScopeContext): 'none' | 'review' | 'impossible' {
    const { client } = this;
    const { beforeSend, denyUrls, allowUrls, integrations } = client.getOptions();
    const processors = this.#processorsOf(context);
    const added = (name: keyof HookCounts): number => countHooks(client)[name] - this.#hooksAtStart[name];
    if (added('beforeEnvelope') > 0 || [beforeSend, ...processors].some(types.isAsyncFunction))
      return 'impossible';
    // SDK 9 and 10 add a hook for OpenTelemetry after their integrations.
    const sdkHooks = 'traceProvider' in client && client.traceProvider ? 1 : 0;
    const hasHooks =
      added('preprocessEvent') > sdkHooks || added('postprocessEvent') + added('beforeSendEvent') > 0;
    const hasOwnIntegration = integrations.some(
      ({ name, setup, preprocessEvent }) =>
        (setup ?? preprocessEvent) && !ONLY_ADD.has(name) && !isDefaultIntegration(client, name),
    );
    const hasProcessors = processors.some(
      ({ id = '' }) => !FILTERS.has(id) || !isDefaultIntegration(client, id),
    );
    const isNeeded =
      beforeSend || denyUrls?.length || allowUrls?.length || hasHooks || hasOwnIntegration || hasProcessors;
    return isNeeded ? 'review' : 'none';
  }

  /** The event as JSON (`null` if it was dropped), or undefined when a step throws or cannot finish. */
  run(context: ScopeContext, draft: Draft): string | undefined {
    const { client } = this;
    const hint = { ...hintFor(draft.event, draft.stack), event_id: draft.event.event_id };
    const steps = [
      moveDebugIdsToFrames,
      ...this.#processorsOf(context),
      moveDebugIdsBack,
      (event: ErrorEvent): ErrorEvent => (client.emit('postprocessEvent', event, hint), event),
      client.getOptions().beforeSend ?? ((event): ErrorEvent => event),
    ];
    try {
      let { event } = draft;
      client.emit('preprocessEvent', event, hint);
      for (const step of steps) {
        const result = step(event, hint);
        if (!result) return 'null';
        if (isThenable(result)) return void result.then(undefined, () => undefined);
        event = result as ErrorEvent;
      }
      // A hint that is not ours, so that the outbox does not wait for this event.
      client.emit('beforeSendEvent', event, Object.fromEntries(Object.entries(hint)));
      return JSON.stringify({ ...event, sdkProcessingMetadata: undefined });
    } catch {
      // The normal path runs it again if the loop recovers.
      return undefined;
    }
  }

  #processorsOf({ scope, isolationScope }: ScopeContext): EventProcessor[] {
    const ofScopes = [this.globalScope(), isolationScope, scope].flatMap(
      (each) => each?.getScopeData().eventProcessors ?? [],
    );
    return [...this.client.getEventProcessors(), ...ofScopes].filter(({ id = '' }) => !ONLY_ADD.has(id));
  }
}
