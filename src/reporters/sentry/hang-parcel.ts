import { types } from 'node:util';
import {
  type Client,
  dsnToString,
  type ErrorEvent,
  getDebugImagesForResources,
  getEnvelopeEndpointWithUrlEncodedAuth,
  type StackFrame,
} from '@sentry/core';
import type { HangDelivery } from '../../detectors/hangs/notice';
import type { Level } from '../../options';
import type { ScopeContext } from './scopes';

export interface TransportOptions {
  url: string;
  headers?: Record<string, string>;
  proxy?: string | false;
  caCerts?: string | Buffer | (string | Buffer)[];
}

/** What the watchdog needs to send an event. It holds no user, request or breadcrumb data. */
export interface SentryParcel {
  sender: 'sentry';
  level: Level;
  base: Partial<ErrorEvent>;
  traceId: string;
  spanId: string | undefined;
  framesByLine: Map<string, StackFrame[]>;
  showsSource: boolean;
  sampleRate: number;
  ignoreErrors: (string | RegExp)[];
  needsReview: boolean;
  transport: TransportOptions;
  /** A tunnel learns the DSN from the envelope. */
  tunnelDsn: string | undefined;
  /** Files from which `@sentry/node` may resolve. */
  sdkLookupPaths: string[];
}

function isDefaultTransport(transport: unknown): boolean {
  // A minifier renames the function but keeps its warning's text.
  return (
    typeof transport === 'function' &&
    (transport.name === 'makeNodeTransport' || String(transport).includes('[@sentry/node]'))
  );
}

/** The event as JSON (`null` if dropped), or undefined when `beforeSend` cannot finish. */
function review(client: Client, event: ErrorEvent): string | undefined {
  try {
    const result = client.getOptions().beforeSend?.(event, { event_id: event.event_id });
    if (!result || !('then' in result)) return JSON.stringify(result ?? null);
    result.then(undefined, () => undefined);
  } catch {
    // The normal path runs it again if the loop recovers.
  }
  return undefined;
}

export function prepareHang(
  client: Client,
  fixed: Pick<SentryParcel, 'level' | 'sdkLookupPaths'>,
  { scope, isolationScope, span }: ScopeContext,
  stackLines: readonly string[],
  canReview: boolean,
): HangDelivery | undefined {
  const options = client.getOptions();
  const { beforeSend, stackParser, release, dist, environment = 'production' } = options;
  const { headers, proxy, caCerts, httpModule } = (options.transportOptions ??
    {}) as Partial<TransportOptions> & {
    httpModule?: unknown;
  };
  const dsn = client.getDsn();
  if (!dsn || options.enabled === false || httpModule || !isDefaultTransport(options.transport))
    return undefined;
  if (beforeSend && (!canReview || types.isAsyncFunction(beforeSend))) return undefined;

  const sdk = client.getSdkMetadata()?.sdk;
  const tunnel = typeof options.tunnel === 'string' ? options.tunnel : undefined;
  const framesByLine = new Map(stackLines.map((line) => [line, stackParser(line)]));
  const files = new Set([...framesByLine.values()].flat().flatMap(({ filename }) => filename ?? []));
  const images = getDebugImagesForResources(stackParser, [...files]);
  const parcel: SentryParcel = {
    sender: 'sentry',
    ...fixed,
    base: {
      platform: 'node',
      release,
      dist,
      environment,
      server_name: (options as { serverName?: string }).serverName,
      transaction: scope.getScopeData().transactionName ?? isolationScope.getScopeData().transactionName,
      sdk: sdk && { name: sdk.name, version: sdk.version },
      debug_meta: images.length > 0 ? { images } : undefined,
    },
    traceId: span?.spanContext().traceId ?? scope.getPropagationContext().traceId,
    spanId: span?.spanContext().spanId,
    framesByLine,
    showsSource: client.getIntegrationByName('ContextLines') !== undefined,
    sampleRate: options.sampleRate ?? 1,
    ignoreErrors: options.ignoreErrors ?? [],
    needsReview: beforeSend !== undefined,
    transport: { url: getEnvelopeEndpointWithUrlEncodedAuth(dsn, tunnel, sdk), headers, proxy, caCerts },
    tunnelDsn: tunnel && dsnToString(dsn),
  };
  return { parcel, review: beforeSend && ((draft): unknown => review(client, draft as ErrorEvent)) };
}
