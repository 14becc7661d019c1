// Decides how a client's hangs are sent, and gathers what the watchdog needs for that.
import {
  type Client,
  dsnToString,
  type DynamicSamplingContext,
  type ErrorEvent,
  type Scope,
} from '@sentry/core';
import type { HangDelivery } from '../../monitor/reporter';
import { endpointOf, tunnelOf } from './endpoint';
import { findFilter, hasPlainStackParser } from './filters';
import type { ScopeContext } from './scopes';
import { readDebugIds } from './sdk-internals';

export interface TransportOptions {
  url: string;
  headers?: Record<string, string>;
  proxy?: string | false;
  caCerts?: string | Buffer | (string | Buffer)[];
}

type Patterns = (string | RegExp)[];

/** It holds no user, request or breadcrumb data. */
export interface SentryDelivery {
  sender: 'sentry';
  base: Partial<ErrorEvent>;
  /** The envelope's header for dynamic sampling. */
  trace: Partial<DynamicSamplingContext>;
  traceId: string;
  spanId: string | undefined;
  debugIds: Record<string, string>;
  sampleRate: number;
  ignoreErrors: Patterns;
  denyUrls: Patterns;
  allowUrls: Patterns;
  transport: TransportOptions;
  /** A tunnel learns the DSN from the envelope. */
  tunnelDsn: string | undefined;
  /** Files from which `@sentry/node` may resolve. */
  sdkLookupPaths: string[];
}

type Fixed = Omit<SentryDelivery, 'traceId' | 'spanId' | 'debugIds'>;

function isDefaultTransport(transport: unknown): boolean {
  // A minifier renames the function but keeps its warning's text.
  return (
    typeof transport === 'function' &&
    (transport.name === 'makeNodeTransport' || String(transport).includes('[@sentry/node]'))
  );
}

/** Undefined for a client whose transport the watchdog cannot stand in for. */
function readFixed(client: Client, sdkLookupPaths: string[]): Fixed | undefined {
  const options = client.getOptions();
  const { release, dist, environment = 'production', sampleRate = 1 } = options;
  const { ignoreErrors = [], denyUrls = [], allowUrls = [] } = options;
  const given = (options.transportOptions ?? {}) as Partial<TransportOptions> & { httpModule?: unknown };
  const { headers, proxy, caCerts, httpModule } = given;
  const [dsn, url, sdk] = [client.getDsn(), endpointOf(client), client.getSdkMetadata()?.sdk];
  if (!dsn || !url || httpModule || !isDefaultTransport(options.transport)) return undefined;
  const { serverName: server_name } = options as { serverName?: string };
  const base = { platform: 'node', release, dist, environment, server_name };
  try {
    // A copy, so that no getter of the app's runs when a probe posts it.
    return structuredClone({
      sender: 'sentry',
      base: { ...base, sdk: sdk && { name: sdk.name, version: sdk.version } },
      trace: { public_key: dsn.publicKey, release, environment },
      ...{ sampleRate, ignoreErrors, denyUrls, allowUrls },
      transport: { url, headers, proxy, caCerts },
      tunnelDsn: tunnelOf(client) && dsnToString(dsn),
      sdkLookupPaths,
    });
  } catch {
    // An option holds a function, which cannot reach another thread.
    return undefined;
  }
}

export class HangDeliveries {
  readonly #fixed: Fixed | undefined;
  readonly #hasPlainParser: boolean;

  constructor(
    private readonly client: Client,
    private readonly globalScope: () => Scope | undefined,
    private readonly isUnfiltered: boolean,
    sdkLookupPaths: string[],
  ) {
    this.#fixed = readFixed(client, sdkLookupPaths);
    this.#hasPlainParser = hasPlainStackParser(client, sdkLookupPaths[0] ?? '/app/index.js');
  }

  /** Safe inside a probe. A script's user sees that it is stuck, and needs no line on stderr. */
  prepare(context: ScopeContext, hasServed: boolean): HangDelivery | undefined {
    if (!this.#fixed || this.client.getOptions().enabled === false) return undefined;
    if (!this.isUnfiltered && this.#filterOf(context)) return hasServed ? { sender: 'filtered' } : undefined;
    const ids = context.span?.spanContext();
    const { traceId: scopesTraceId, dsc } = context.scope.getPropagationContext();
    const traceId = ids?.traceId ?? scopesTraceId;
    // An upstream service's header is passed on, less a name that may be a raw URL.
    const trace = {
      ...(dsc?.trace_id === traceId ? dsc : this.#fixed.trace),
      trace_id: traceId,
      transaction: undefined,
    };
    const delivery: SentryDelivery = {
      ...this.#fixed,
      trace,
      traceId,
      spanId: ids?.spanId,
      debugIds: readDebugIds(),
    };
    return delivery;
  }

  /** For the debug log. */
  describe(context: ScopeContext): string {
    const filter = this.#filterOf(context);
    if (!this.#fixed)
      return "A hang is reported only if it ends: the watchdog cannot use this client's transport.";
    if (!filter) return 'A hang is sent early, unless a filter is added later.';
    return this.isUnfiltered
      ? `A hang is sent early, past the client's filters (${filter}), since unfilteredHangs is set.`
      : `A hang is reported only if it ends, since the client has a filter (${filter}). See unfilteredHangs.`;
  }

  #filterOf({ scope, isolationScope }: ScopeContext): string | undefined {
    if (!this.#hasPlainParser) return 'a stack parser';
    return findFilter(this.client, [this.globalScope(), isolationScope, scope]);
  }
}
