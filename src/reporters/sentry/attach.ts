import { type Client, consoleSandbox, type Scope, SDK_VERSION } from '@sentry/core';
import { engine } from '../../engine';
import { Explainer } from '../../monitor/explainer';
import type { Reporter } from '../../monitor/reporter';
import type { Settings } from '../../policy/settings';
import { captureStack } from '../../stack/capture/capture';
import { extendFlush, hideWrapperFrames, patchProcessors } from './client-patches';
import { buildEvent } from './event-builder';
import { prepareHang, showsSource } from './hang-parcel';
import { HangReview } from './hang-review';
import { hintFor } from './hint';
import { Metrics } from './metrics';
import { Outbox } from './outbox';
import { isAnswering, routeOf } from './request-facts';
import {
  copyContext,
  findScopes,
  IMPORTED_SCOPES,
  type ScopeContext,
  sharedScopes,
  snapshotContext,
} from './scopes';
import { Traces } from './traces';

export const INTEGRATION_NAME = 'BlockingDetection';
const MAX_CLIENTS = 10;

/** The clients that have a monitor, oldest first. `boundTo` is the scope that `init` gave the client to. */
const attached = new Map<Client, { detach(): void; boundTo: Scope | undefined }>();

export function print(level: 'log' | 'warn', message: string): void {
  consoleSandbox(() => console[level](`[${INTEGRATION_NAME}] ${message}`));
}

function warnOfSecondCore(client: Client): void {
  const version = client.getSdkMetadata()?.sdk?.version;
  print(
    'warn',
    `Events will lack their request: the SDK is ${version}, but this package sees @sentry/core ${SDK_VERSION}. Install @sentry/core@${version}.`,
  );
}

/**
 * A detection goes to the client of the code that blocked. If that client is on but lacks the integration, it
 * goes to the newest that has it, unless a later `init` has replaced that one.
 */
function isInCharge(client: Client, current: Client | undefined): boolean {
  if (current === client) return true;
  if (current && (current.getOptions().enabled === false || current.getIntegrationByName(INTEGRATION_NAME)))
    return false;
  const standing = [...attached].findLast(([each, { boundTo }]) => !boundTo || boundTo.getClient() === each);
  return standing?.[0] === client;
}

function ownFile(): string | undefined {
  return captureStack(ownFile, 1)[0]?.file;
}

/** Starts a monitor that reports to the client until it closes. */
export function attach(client: Client, settings: Settings): void {
  if (attached.has(client)) return;
  const options = client.getOptions();
  const explain = options.debug ? (message: string): void => print('log', message) : undefined;
  const clientScopes = findScopes(client);
  if (!clientScopes) warnOfSecondCore(client);
  const scopes = clientScopes ?? IMPORTED_SCOPES;
  const shared = sharedScopes(scopes);
  const requestsHaveScopes = clientScopes !== undefined && client.getIntegrationByName('Http') !== undefined;
  const outbox = new Outbox(client, clientScopes, new Explainer(explain).say);
  const sdkLookupPaths = [process.argv[1], ownFile()].flatMap((path) => path ?? []);
  const review = new HangReview(client, shared.global);
  const hangSetup = { client, review, showsSource: showsSource(client), sdkLookupPaths };
  const isTracing = options.tracesSampleRate !== undefined || options.tracesSampler !== undefined;
  const traces =
    settings.spans && isTracing
      ? new Traces(client, () => attached.has(client) && monitor.isJudging())
      : undefined;
  const metrics = settings.metrics ? Metrics.for(client) : undefined;
  if (settings.metrics && !metrics) explain?.(`No metrics are sent: @sentry/core ${SDK_VERSION} has none.`);
  const reporter: Reporter<ScopeContext> = {
    explain,
    expectsSdkPause: (options as { includeLocalVariables?: boolean }).includeLocalVariables,
    readContext() {
      const scope = scopes.getCurrentScope();
      if (!isInCharge(client, scope.getClient())) return undefined;
      return { scope, isolationScope: scopes.getIsolationScope(), span: scopes.getActiveSpan?.() };
    },
    keepContext: snapshotContext,
    requestOf: ({ isolationScope }) => isolationScope,
    isInRequest: ({ isolationScope }) =>
      isolationScope !== shared.isolation() || (requestsHaveScopes ? false : undefined),
    isAnswering,
    routeOf,
    observe: metrics && ((detection): void => metrics.add(detection)),
    observeBlock: traces && ((...block): void => traces.add(...block)),
    report(detection, context) {
      const event = buildEvent(detection, (line) => options.stackParser(line));
      outbox.add({ event, hint: hintFor(event, detection.stack), context: copyContext(context) });
    },
    prepareHang: (...hang) => (outbox.isRateLimited ? undefined : prepareHang(hangSetup, ...hang)),
  };

  const monitor = engine().startMonitor(settings, reporter);
  const detach = (): void => {
    attached.delete(client);
    monitor.stop();
    outbox.close();
  };
  const scope = scopes.getCurrentScope();
  attached.set(client, { detach, boundTo: scope.getClient() === client ? scope : undefined });
  client.on('close', detach);
  patchProcessors(client);
  hideWrapperFrames(client);
  extendFlush(
    client,
    () => !attached.has(client) || (monitor.drain() && outbox.isDrained && (traces?.isDrained ?? true)),
    () => outbox.isSending,
  );
  if (attached.size > MAX_CLIENTS) {
    explain?.(`More than ${MAX_CLIENTS} clients are open; the oldest gets no more detections.`);
    attached.values().next().value?.detach();
  }
}
