import {
  type Client,
  dsnToString,
  type DynamicSamplingContext,
  type ErrorEvent,
  getDebugImagesForResources,
  getDynamicSamplingContextFromScope,
  getDynamicSamplingContextFromSpan,
  type StackFrame,
} from '@sentry/core';
import type { HangDelivery } from '../../monitor/reporter';
import { endpointOf, tunnelOf } from './endpoint';
import type { Draft, HangReview } from './hang-review';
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
  base: Partial<ErrorEvent>;
  traceId: string;
  spanId: string | undefined;
  traceHeader: Partial<DynamicSamplingContext>;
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

export interface HangSetup {
  client: Client;
  review: HangReview;
  showsSource: boolean;
  sdkLookupPaths: string[];
}

function isDefaultTransport(transport: unknown): boolean {
  // A minifier renames the function but keeps its warning's text.
  return (
    typeof transport === 'function' &&
    (transport.name === 'makeNodeTransport' || String(transport).includes('[@sentry/node]'))
  );
}

/**
 * Whether the client's events show source lines. `frameContextLines` cannot be read from the SDK's integration,
 * so it is given an event: unless that option is 0, it asks at once for the frame's file. It is told of none.
 */
export function showsSource(client: Client): boolean {
  let isAsked = false;
  const frame = Object.defineProperty({}, 'filename', { get: () => void (isAsked = true) });
  const event = { exception: { values: [{ stacktrace: { frames: [frame] } }] } };
  const ask = (): unknown => client.getIntegrationByName('ContextLines')?.processEvent?.(event, {}, client);
  new Promise((resolve) => resolve(ask())).catch(() => undefined);
  return isAsked;
}

export function prepareHang(
  { client, review, ...setup }: HangSetup,
  context: ScopeContext,
  stackLines: readonly string[],
  canReview: boolean,
): HangDelivery | undefined {
  const { scope, isolationScope, span } = context;
  const options = client.getOptions();
  const { stackParser, release, dist, environment = 'production' } = options;
  const { headers, proxy, caCerts, httpModule } = (options.transportOptions ??
    {}) as Partial<TransportOptions> & {
    httpModule?: unknown;
  };
  const [dsn, url] = [client.getDsn(), endpointOf(client)];
  if (!dsn || !url || options.enabled === false || httpModule || !isDefaultTransport(options.transport))
    return undefined;
  const need = review.needFor(context);
  if (need === 'impossible' || (need === 'review' && !canReview)) return undefined;

  const sdk = client.getSdkMetadata()?.sdk;
  const framesByLine = new Map(stackLines.map((line) => [line, stackParser(line)]));
  const files = new Set([...framesByLine.values()].flat().flatMap(({ filename }) => filename ?? []));
  const images = getDebugImagesForResources(stackParser, [...files]);
  const parcel: SentryParcel = {
    sender: 'sentry',
    ...setup,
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
    traceHeader: {
      ...(span ? getDynamicSamplingContextFromSpan(span) : getDynamicSamplingContextFromScope(client, scope)),
    },
    framesByLine,
    sampleRate: options.sampleRate ?? 1,
    ignoreErrors: options.ignoreErrors ?? [],
    needsReview: need === 'review',
    transport: { url, headers, proxy, caCerts },
    tunnelDsn: tunnelOf(client) && dsnToString(dsn),
  };
  return {
    parcel,
    review: need === 'review' ? (draft): unknown => review.run(context, draft as Draft) : undefined,
  };
}
