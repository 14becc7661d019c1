// Decides how a client's hangs are sent, and gathers what the watchdog needs for that.
import { type Client, dsnToString, type DynamicSamplingContext, type ErrorEvent } from '@sentry/core';
import type { ClientFacts, ScopeFacts } from '../../recording/probe/sentry-reader';
import { endpointOf, tunnelOf } from './endpoint';
import { findFilter, type FixedFilters, readFixedFilters } from './filters';

export interface TransportOptions {
  url: string;
  headers?: Record<string, string>;
  proxy?: string | false;
  caCerts?: string | Buffer | (string | Buffer)[];
}

type Patterns = (string | RegExp)[];

/** All that the watchdog needs to send a client's hangs. It holds no user, request or breadcrumb data. */
export interface SentryDelivery {
  sender: 'sentry';
  base: Partial<ErrorEvent>;
  /** The envelope's header for dynamic sampling. */
  trace: Partial<DynamicSamplingContext>;
  sampleRate: number;
  ignoreErrors: Patterns;
  denyUrls: Patterns;
  allowUrls: Patterns;
  transport: TransportOptions;
  /** A tunnel learns the DSN from the envelope. */
  tunnelDsn: string | undefined;
  /** Files from which `@sentry/node` may resolve. */
  sdkLookupPaths: string[];
  filters: FixedFilters;
  isUnfiltered: boolean;
  /** The outbox changes it in place. */
  rateLimit: { readonly until: number };
}

function isDefaultTransport(transport: unknown): boolean {
  // A minifier renames the function but keeps its warning's text.
  return (
    typeof transport === 'function' &&
    (transport.name === 'makeNodeTransport' || String(transport).includes('[@sentry/node]'))
  );
}

/** Undefined for a client whose transport the watchdog cannot stand in for. */
export function prepareHangDelivery(
  client: Client,
  isUnfiltered: boolean,
  rateLimit: SentryDelivery['rateLimit'],
  sdkLookupPaths: string[],
): SentryDelivery | undefined {
  const options = client.getOptions();
  const { release, dist, environment = 'production', sampleRate = 1 } = options;
  const { ignoreErrors = [], denyUrls = [], allowUrls = [] } = options;
  const given = (options.transportOptions ?? {}) as Partial<TransportOptions> & { httpModule?: unknown };
  const { headers, proxy, caCerts, httpModule } = given;
  const dsn = client.getDsn();
  const url = endpointOf(client);
  const sdk = client.getSdkMetadata()?.sdk;
  if (!dsn || !url || httpModule || !isDefaultTransport(options.transport)) return undefined;
  const { serverName: server_name } = options as { serverName?: string };
  const base = { platform: 'node', release, dist, environment, server_name };
  try {
    // A copy, so that no getter of the app's runs when a probe posts it.
    const fixed = structuredClone({
      sender: 'sentry' as const,
      base: { ...base, sdk: sdk && { name: sdk.name, version: sdk.version } },
      trace: { public_key: dsn.publicKey, release, environment },
      ...{ sampleRate, ignoreErrors, denyUrls, allowUrls },
      transport: { url, headers, proxy, caCerts },
      tunnelDsn: tunnelOf(client) && dsnToString(dsn),
      sdkLookupPaths,
    });
    const filters = readFixedFilters(client, sdkLookupPaths[0] ?? '/app/index.js');
    return { ...fixed, filters, isUnfiltered, rateLimit };
  } catch {
    // An option holds a function, which cannot reach another thread.
    return undefined;
  }
}

/** Gives the debug log's line on whether this client's hangs are sent early, with the filters that it has by now. */
export function describeHangs(
  delivery: SentryDelivery | undefined,
  client: ClientFacts,
  scopes: ScopeFacts,
): string {
  if (!delivery)
    return "A hang is reported only if it ends: the watchdog cannot use this client's transport.";
  const filter = findFilter(delivery.filters, client, scopes);
  if (delivery.isUnfiltered)
    return `A hang is sent early, past the client's filters (${filter ?? 'none so far'}), since unfilteredHangs is set.`;
  return filter
    ? `A hang is reported only if it ends, since the client has a filter (${filter}). See unfilteredHangs.`
    : 'No filter holds hangs back so far. Any event processor that is added later will; see unfilteredHangs.';
}
