import {
  type Client,
  getActiveSpan,
  getCurrentScope,
  getIsolationScope,
  type Scope,
  SDK_VERSION,
  type Span,
  withActiveSpan,
  withIsolationScope,
} from '@sentry/core';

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
  isCopy?: true;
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
  const carriers = (Reflect.get(globalThis, '__SENTRY__') ?? {}) as Record<
    string,
    { acs?: Scopes } | undefined
  >;
  const bound = Object.values(carriers).find(
    (carrier) => carrier?.acs?.getCurrentScope().getClient() === client,
  );
  if (bound) return bound.acs;
  const version = client.getSdkMetadata()?.sdk?.version ?? SDK_VERSION;
  return version === SDK_VERSION ? IMPORTED_SCOPES : carriers[version]?.acs;
}

/** Copies with no session, since any exception event would mark it as errored. */
export function copyContext(context: ScopeContext): ScopeContext {
  if (context.isCopy) return context;
  const copy = (scope: Scope): Scope =>
    scope.clone().setSession(undefined).setSDKProcessingMetadata({ requestSession: undefined });
  return {
    scope: copy(context.scope),
    isolationScope: copy(context.isolationScope),
    span: context.span,
    isCopy: true,
  };
}

/** `lastEventId()` lives on the isolation scope, so with a copy it stays the app's. */
export function runInContext(scopes: Scopes, { isolationScope, span }: ScopeContext, run: () => void): void {
  scopes.withSetIsolationScope(isolationScope, () =>
    span && scopes.withActiveSpan ? scopes.withActiveSpan(span, run) : run(),
  );
}
