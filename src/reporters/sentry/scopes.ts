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
  withActiveSpan,
  withIsolationScope,
} from '@sentry/core';
import { carriersOfSdks, snapshotOf } from './sdk-internals';

/** The scopes of the copy of `@sentry/core` that a client belongs to. */
export interface Scopes {
  getCurrentScope(): Scope;
  getIsolationScope(): Scope;
  getActiveSpan?(): Span | undefined;
  withActiveSpan?(span: Span, run: () => void): void;
  withSetIsolationScope(scope: Scope, run: () => void): void;
}

/** Sentry's context where the blocking happened. */
export interface ScopeContext {
  scope: Scope;
  isolationScope: Scope;
  span: Span | undefined;
}

export const IMPORTED_SCOPES: Scopes = {
  getCurrentScope,
  getIsolationScope,
  getActiveSpan: () => getActiveSpan(),
  withActiveSpan,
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

/** Safe inside a wrapper. */
export function snapshotContext({ scope, isolationScope, span }: ScopeContext): ScopeContext {
  return { scope: snapshotOf(scope), isolationScope: snapshotOf(isolationScope), span };
}

/** Copies with no session, since any exception event would mark it as errored. */
export function copyContext({ scope, isolationScope, span }: ScopeContext): ScopeContext {
  const copy = (original: Scope): Scope =>
    original.clone().setSession(undefined).setSDKProcessingMetadata({ requestSession: undefined });
  return { scope: copy(scope), isolationScope: copy(isolationScope), span };
}

/** The global scope, and the isolation scope of code that is in no request. */
export function sharedScopes(scopes: Scopes): Record<'global' | 'isolation', () => Scope | undefined> {
  if (scopes === IMPORTED_SCOPES) return { global: getGlobalScope, isolation: getDefaultIsolationScope };
  const carrier = Object.values(carriersOfSdks<Scopes>()).find((each) => each?.acs === scopes);
  return { global: () => carrier?.globalScope, isolation: () => carrier?.defaultIsolationScope };
}

/** `lastEventId()` lives on the isolation scope, so with a copy it stays the app's. */
export function runInContext(scopes: Scopes, { isolationScope, span }: ScopeContext, run: () => void): void {
  scopes.withSetIsolationScope(isolationScope, () =>
    span && scopes.withActiveSpan ? scopes.withActiveSpan(span, run) : run(),
  );
}
