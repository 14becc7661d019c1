import {
  type Client,
  getActiveSpan,
  getCurrentScope,
  getDefaultIsolationScope,
  getGlobalScope,
  getIsolationScope,
  type Scope,
  SDK_VERSION,
  type Span,
  suppressTracing,
  withActiveSpan,
  withIsolationScope,
} from '@sentry/core';
import { copyScope } from '../../recording/probe/scope-copy';
import type { ScopeContext, SdkGetters } from '../../recording/probe/sentry-reader';
import { runUntraced } from '../../util/untraced';
import { carriersOfSdks } from './sdk-internals';

/** The scopes of the copy of `@sentry/core` that a client belongs to. */
export interface Scopes {
  getCurrentScope(): Scope;
  getIsolationScope(): Scope;
  getActiveSpan?(): Span | undefined;
  withActiveSpan?(span: Span, run: () => void): void;
  suppressTracing?(run: () => void): void;
  withSetIsolationScope(scope: Scope, run: () => void): void;
}

export const IMPORTED_SCOPES: Scopes = {
  getCurrentScope,
  getIsolationScope,
  getActiveSpan,
  withActiveSpan,
  suppressTracing,
  withSetIsolationScope: (scope, run) => withIsolationScope(scope, run),
};

/**
 * Each version of `@sentry/core` keeps its scopes under its own key of one global. The version that this
 * package imports may not be the SDK's, and then it would see no request.
 */
export function findScopes(client: Client): Scopes | undefined {
  if (getCurrentScope().getClient() === client) return IMPORTED_SCOPES;
  const bound = Object.values(carriersOfSdks<Scopes>()).find(
    (carrier) => carrier?.acs?.getCurrentScope().getClient() === client,
  );
  if (bound) return bound.acs;
  const version = client.getSdkMetadata()?.sdk?.version ?? SDK_VERSION;
  return version === SDK_VERSION ? IMPORTED_SCOPES : carriersOfSdks<Scopes>()[version]?.acs;
}

/** Gives a copy with no session, since any exception event would mark the session as errored. */
function withoutSession(scope: Scope): Scope {
  // Once `clone` has met one of our copies, V8 keeps it in a slower form, and the SDK calls it in every request.
  const copy = copyScope(scope);
  return (copy === scope ? scope.clone() : copy)
    .setSession(undefined)
    .setSDKProcessingMetadata({ requestSession: undefined });
}

/** Gives the scopes that an event is captured with. */
export function copyContext({ scope, isolationScope, span }: ScopeContext): ScopeContext {
  return { scope: withoutSession(scope), isolationScope: withoutSession(isolationScope), span };
}

/** Takes the functions that probes read the scopes with. */
export function gettersOf(scopes: Scopes, client: Client): SdkGetters {
  const carrier = Object.values(carriersOfSdks<Scopes>()).find((each) => each?.acs === scopes);
  const isImported = scopes === IMPORTED_SCOPES;
  const { getClient, getScopeData } = scopes.getCurrentScope();
  const { getOptions, getIntegrationByName, getEventProcessors } = client;
  return {
    getCurrentScope: scopes.getCurrentScope,
    getIsolationScope: scopes.getIsolationScope,
    getActiveSpan: scopes.getActiveSpan,
    carrier: isImported
      ? { globalScope: getGlobalScope(), defaultIsolationScope: getDefaultIsolationScope() }
      : (carrier ?? {}),
    ofScope: { getClient, getScopeData },
    ofClient: { getOptions, getIntegrationByName, getEventProcessors },
  };
}

/**
 * `lastEventId()` lives on the isolation scope, so with a copy it stays the app's. Tracing is suppressed, or the
 * files that the SDK reads for the event would be spans in the request's trace.
 */
export function runInContext(scopes: Scopes, { isolationScope, span }: ScopeContext, run: () => void): void {
  const withoutSpans = (): void => runUntraced(() => (scopes.suppressTracing ?? suppressTracing)(run));
  scopes.withSetIsolationScope(isolationScope, () =>
    span && scopes.withActiveSpan ? scopes.withActiveSpan(span, withoutSpans) : withoutSpans(),
  );
}
