// What Sentry's scopes and spans say of the request that blocked.
import { getRootSpan, type Scope, type Span, spanToJSON } from '@sentry/core';
import type { Identity } from '../../monitor/reporter';
import type { ScopeContext } from './scopes';

const ROUTE_NAME = /^[A-Z]+ (\/.*)$/s;
const ORIGIN = /^\w+:\/\/[^/]*/;
const PARAMETER = /\/:\w|\/\[.+\]|\/\{.+\}|\*/;

/** SDK 11 calls them `attributes`, and the earlier ones `data`. */
function attributesOf(span: Span): Record<string, unknown> {
  const json = spanToJSON(span) as { attributes?: Record<string, unknown>; data?: Record<string, unknown> };
  return json.attributes ?? json.data ?? {};
}

/** `shared` is the isolation scope of code that is in no request. Safe inside a probe. */
export function identify({ isolationScope }: ScopeContext, shared: Scope | undefined): Identity {
  const { sdkProcessingMetadata, contexts } = isolationScope.getScopeData();
  const request = sdkProcessingMetadata.normalizedRequest;
  return {
    // Each copy of a scope has its own `normalizedRequest`, with the same `headers` in it.
    request: request?.headers,
    job: isolationScope === shared ? undefined : isolationScope,
    isAnswering: request !== undefined && contexts.response === undefined,
  };
}

/**
 * Such as `GET /users/:id`. The SDK names a request by its raw URL until a framework gives it the pattern, so a
 * name counts only if it has a parameter.
 */
export function routeOf(
  { scope, isolationScope, span }: ScopeContext,
  patternOf: (request: string) => string | undefined,
): string | undefined {
  const { transactionName, sdkProcessingMetadata } = isolationScope.getScopeData();
  const { method, url = '' } = sdkProcessingMetadata.normalizedRequest ?? {};
  const traced = span && attributesOf(getRootSpan(span))['http.route'];
  if (typeof traced === 'string' && method) return `${method} ${traced}`;
  const name = scope.getScopeData().transactionName ?? transactionName ?? '';
  const path = ROUTE_NAME.exec(name)?.[1] ?? '';
  // A client can put a colon in a URL too.
  if (PARAMETER.test(path) && !url.includes(path)) return name;
  return patternOf(`${method} ${url.replace(ORIGIN, '')}`);
}
