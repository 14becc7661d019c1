// Reads Sentry's scopes. The private members that it uses are listed in ARCHITECTURE.md.
import type { Client, Scope, ScopeData, Span } from '@sentry/core';
import { apply, classNameOf, isArray, isObject, ownProperty, ownString, ownValue } from './built-ins';
import { jobSpanOf } from './job-span';
import type { ContextReader, Identity } from './readers';
import { copyScope, copyStrings } from './scope-copy';

export const INTEGRATION_NAME = 'BlockingDetection';

/** Sentry's context where the blocking happened. */
export interface ScopeContext {
  scope: Scope;
  isolationScope: Scope;
  span: Span | undefined;
  /** The root of `span`, if that was a running job's. */
  jobSpan?: Span | undefined;
}

/**
 * All the SDK's functions that a probe calls. Each gives a field or an async store. The methods are taken at
 * `init`, so that a later patch of the app's does not run.
 */
export interface SdkGetters {
  getCurrentScope: () => Scope;
  getIsolationScope: () => Scope;
  getActiveSpan: (() => Span | undefined) | undefined;
  /** The second is the isolation scope of code that is in no request. */
  carrier: { globalScope?: Scope; defaultIsolationScope?: Scope };
  ofScope: Pick<Scope, 'getClient' | 'getScopeData'>;
  ofClient: Pick<Client, 'getOptions' | 'getIntegrationByName' | 'getEventProcessors'>;
}

/** A client that has the integration. `boundTo` is the scope that `init` gave it to. */
export interface Attached {
  client: Client;
  boundTo: Scope | undefined;
}

/** What a hang's event takes from its scopes. It holds no user, request or breadcrumb data. */
export interface ScopeFacts {
  processorCount: number;
  traceId: string | undefined;
  spanId: string | undefined;
  /** An upstream service's header for dynamic sampling. */
  upstreamTrace: Record<string, string>;
}

export type EventHook = 'preprocessEvent' | 'postprocessEvent' | 'beforeSendEvent' | 'beforeEnvelope';

/** The state of a client that an app can change at any time, also in the callback that then hangs. */
export interface ClientFacts {
  isEnabled: boolean;
  hasBeforeSend: boolean;
  globalProcessorCount: number;
  processorIds: (string | undefined)[];
  /** Infinity where they cannot be counted. */
  listenerCounts: Record<EventHook, number>;
  hasLinkedErrors: boolean;
  hasSpotlight: boolean;
  tracerProviderClass: string | undefined;
  /**
   * Each built file's debug id, under a stack that starts in that file. Sentry's plugins write the first table, and
   * bundlers such as Turbopack the second.
   */
  debugIds: Record<string, string>[];
}

const thisGlobal = globalThis;
const readSetSize = ownProperty(Set.prototype, 'size')?.get as () => number;

/** The SDK keeps a hook's listeners in an array or, in later versions, a set. */
function countListeners(client: Client, hook: EventHook): number {
  const hooks = ownValue(client, '_hooks');
  if (!isObject(hooks)) return Infinity;
  const listeners = ownValue(hooks, hook) ?? [];
  if (isArray(listeners)) return listeners.length;
  return classNameOf(listeners) === 'Set' ? apply(readSetSize, listeners, []) : Infinity;
}

export class SentryReader implements ContextReader<ScopeContext> {
  constructor(
    private readonly client: Client,
    private readonly sdk: SdkGetters,
    /** All the clients that have the integration, oldest first. */
    private readonly attached: readonly Attached[],
    private readonly requestsHaveScopes: boolean,
  ) {}

  readContext(): ScopeContext | undefined {
    const { sdk } = this;
    const scope = sdk.getCurrentScope();
    if (!this.#isInCharge(this.#clientOf(scope))) return undefined;
    const span = sdk.getActiveSpan?.();
    return { scope, isolationScope: sdk.getIsolationScope(), span, jobSpan: jobSpanOf(span) };
  }

  identify({ isolationScope, jobSpan }: ScopeContext): Identity | undefined {
    const hasOwnScope = isolationScope !== this.sdk.carrier.defaultIsolationScope;
    const job = hasOwnScope ? isolationScope : jobSpan;
    if (!job && !this.requestsHaveScopes) return undefined;
    const { sdkProcessingMetadata, contexts } = this.#dataOf(isolationScope);
    const request = ownValue(sdkProcessingMetadata, 'normalizedRequest');
    return {
      // Each copy of a scope has its own `normalizedRequest`, with the same `headers` in it.
      request: ownValue(request, 'headers'),
      job,
      isSpan: !hasOwnScope && job !== undefined,
      isAnswering: request !== undefined && ownValue(contexts, 'response') === undefined,
    };
  }

  keepContext({ scope, isolationScope, span, jobSpan }: ScopeContext): ScopeContext {
    return { scope: copyScope(scope), isolationScope: copyScope(isolationScope), span, jobSpan };
  }

  updateContext(kept: ScopeContext, job: object): ScopeContext {
    const live = job as Scope;
    // A consumer can run all its messages in one scope. Another user means that it has moved on to the next.
    if (this.#dataOf(live).user !== this.#dataOf(kept.isolationScope).user) return kept;
    return { scope: kept.scope, isolationScope: copyScope(live), span: kept.span, jobSpan: kept.jobSpan };
  }

  marksOf({ scope, isolationScope }: ScopeContext): readonly unknown[] {
    const { user, tags } = this.#dataOf(isolationScope);
    return [user, tags, this.#dataOf(scope).user];
  }

  describeContext({ scope, isolationScope, span }: ScopeContext): ScopeFacts {
    const { eventProcessors, propagationContext } = this.#dataOf(scope);
    // OpenTelemetry's spans have the first form, and the SDK's own the second.
    const ids = ownValue(span, '_spanContext');
    return {
      processorCount: eventProcessors.length + this.#dataOf(isolationScope).eventProcessors.length,
      traceId:
        ownString(ids, 'traceId') ?? ownString(span, '_traceId') ?? ownString(propagationContext, 'traceId'),
      spanId: ownString(ids, 'spanId') ?? ownString(span, '_spanId'),
      upstreamTrace: copyStrings(ownValue(propagationContext, 'dsc')),
    };
  }

  describeReporter(): ClientFacts {
    const { client, sdk } = this;
    const { globalScope } = sdk.carrier;
    const processors = apply(sdk.ofClient.getEventProcessors, client, []);
    const processorIds: ClientFacts['processorIds'] = [];
    for (let index = 0; index < processors.length; index++)
      processorIds[index] = ownString(processors[index], 'id');
    const beforeSend = ownProperty(apply(sdk.ofClient.getOptions, client, []), 'beforeSend');
    return {
      isEnabled: this.#isEnabled(client),
      hasBeforeSend: !!(beforeSend?.value ?? beforeSend?.get),
      globalProcessorCount: globalScope ? this.#dataOf(globalScope).eventProcessors.length : 0,
      processorIds,
      listenerCounts: {
        preprocessEvent: countListeners(client, 'preprocessEvent'),
        postprocessEvent: countListeners(client, 'postprocessEvent'),
        beforeSendEvent: countListeners(client, 'beforeSendEvent'),
        beforeEnvelope: countListeners(client, 'beforeEnvelope'),
      },
      hasLinkedErrors: this.#hasIntegration(client, 'LinkedErrors'),
      hasSpotlight: this.#hasIntegration(client, 'Spotlight'),
      tracerProviderClass: classNameOf(ownValue(client, 'traceProvider')),
      debugIds: [
        copyStrings(ownValue(thisGlobal, '_sentryDebugIds')),
        copyStrings(ownValue(thisGlobal, '_debugIds')),
      ],
    };
  }

  /**
   * A detection goes to the client of the code that blocked. If that client is on but lacks the integration, it
   * goes to the newest that has it, unless a later `init` has replaced that one.
   */
  #isInCharge(current: Client | undefined): boolean {
    if (current === this.client) return true;
    if (current && (!this.#isEnabled(current) || this.#hasIntegration(current, INTEGRATION_NAME)))
      return false;
    for (let index = this.attached.length - 1; index >= 0; index--) {
      const { client, boundTo } = this.attached[index] as Attached;
      if (!boundTo || this.#clientOf(boundTo) === client) return client === this.client;
    }
    return false;
  }

  #clientOf(scope: Scope): Client | undefined {
    return apply(this.sdk.ofScope.getClient, scope, []);
  }

  #dataOf(scope: Scope): ScopeData {
    return apply(this.sdk.ofScope.getScopeData, scope, []);
  }

  #isEnabled(client: Client): boolean {
    return ownValue(apply(this.sdk.ofClient.getOptions, client, []), 'enabled') !== false;
  }

  #hasIntegration(client: Client, name: string): boolean {
    return apply(this.sdk.ofClient.getIntegrationByName, client, [name]) !== undefined;
  }
}
