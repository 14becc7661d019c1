// What Sentry's scopes and spans say of the request that blocked.
import { getRootSpan, type Scope, type Span, spanToJSON } from '@sentry/core';
import type { ScopeContext } from '../../recording/probe/sentry-reader';

const ROUTE_NAME = /^[A-Z]+ (\/.*)$/s;
const HOLDS_URL = /(^| )\/|:\/\//;
const ORIGIN = /^\w+:\/\/[^/]*/;
const PARAMETER = /\/:\w|\/\[.+\]|\/\{.+\}|\*/;

/** SDK 11 calls them `attributes`, and the earlier ones `data`. */
function attributesOf(span: Span): Record<string, unknown> {
  const json = spanToJSON(span) as { attributes?: Record<string, unknown>; data?: Record<string, unknown> };
  return json.attributes ?? json.data ?? {};
}

/**
 * Such as `GET /users/:id`. The SDK names a request by its raw URL until a framework gives it the pattern, so a
 * name counts only if it has a parameter. `job` is the request's live scope, which may have got its name since.
 */
export function routeOf(
  { scope, isolationScope, span }: ScopeContext,
  patternOf: (request: string) => string | undefined,
  job: object | undefined,
): string | undefined {
  const { transactionName, sdkProcessingMetadata } = (
    (job as Scope | undefined) ?? isolationScope
  ).getScopeData();
  const { method, url = '' } = sdkProcessingMetadata.normalizedRequest ?? {};
  const traced = span && attributesOf(getRootSpan(span))['http.route'];
  if (typeof traced === 'string' && method) return `${method} ${traced}`;
  const name = scope.getScopeData().transactionName ?? transactionName ?? '';
  const path = ROUTE_NAME.exec(name)?.[1] ?? '';
  // A client can put a colon in a URL too.
  if (PARAMETER.test(path) && !url.includes(path)) return name;
  return patternOf(`${method} ${url.replace(ORIGIN, '')}`);
}

/** The name of the job's root span. SDK 11 calls it `name`, and the earlier ones `description`. */
export function jobSpanNameOf({ jobSpan }: ScopeContext): string | undefined {
  const json = jobSpan && (spanToJSON(jobSpan) as { name?: string; description?: string });
  return json?.name ?? json?.description;
}

/** The scope's transaction name, or else its root span's. Undefined in a request, where either may be a raw URL. */
export function jobNameOf(context: ScopeContext): string | undefined {
  const { scope, isolationScope } = context;
  const { transactionName, sdkProcessingMetadata } = isolationScope.getScopeData();
  if (sdkProcessingMetadata.normalizedRequest) return undefined;
  const name = scope.getScopeData().transactionName ?? transactionName ?? jobSpanNameOf(context);
  return name && !HOLDS_URL.test(name) ? name : undefined;
}
