import { type Client, consoleSandbox, type Scope, SDK_VERSION } from '@sentry/core';
import { engine } from '../../engine';
import { DebugLog } from '../../monitor/debug-log';
import type { Reporter } from '../../monitor/reporter';
import type { Settings } from '../../policy/settings';
import { captureStack, toFrames } from '../../stack/capture/capture';
import { runDetached } from '../../util/runtime';
import { buildEvent } from './event-builder';
import { extendFlush } from './flush';
import { HangDeliveries } from './hang-delivery';
import { hintFor } from './hint';
import { Metrics } from './metrics';
import { Outbox } from './outbox';
import { identify, routeOf } from './request-scopes';
import {
  copyContext,
  findScopes,
  IMPORTED_SCOPES,
  type ScopeContext,
  sharedScopes,
  snapshotContext,
} from './scopes';
import { hideWrapperFrames, patchProcessors } from './sdk-internals';
import { Traces } from './traces';

export const INTEGRATION_NAME = 'BlockingDetection';
const MAX_CLIENTS = 10;

/** The clients that have a monitor, oldest first. `boundTo` is the scope that `init` gave the client to. */
let attached: { client: Client; detach(): void; boundTo: Scope | undefined }[] = [];
const isAttached = (client: Client): boolean => attached.some((each) => each.client === client);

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
 * goes to the newest that has it, unless a later `init` has replaced that one. Safe inside a probe.
 */
function isInCharge(client: Client, current: Client | undefined): boolean {
  if (current === client) return true;
  if (current && (current.getOptions().enabled === false || current.getIntegrationByName(INTEGRATION_NAME)))
    return false;
  for (let index = attached.length - 1, each; (each = attached[index]); index--)
    if (!each.boundTo || each.boundTo.getClient() === each.client) return each.client === client;
  return false;
}

function ownFile(): string | undefined {
  return toFrames(captureStack(ownFile, 1))[0]?.file;
}

/** Starts a monitor that reports to the client until it closes. */
export function attach(client: Client, settings: Settings): void {
  if (isAttached(client)) return;
  const options = client.getOptions();
  const explain = options.debug ? (message: string): void => print('log', message) : undefined;
  const clientScopes = findScopes(client);
  if (!clientScopes) warnOfSecondCore(client);
  const scopes = clientScopes ?? IMPORTED_SCOPES;
  const shared = sharedScopes(scopes);
  const requestsHaveScopes = clientScopes !== undefined && client.getIntegrationByName('Http') !== undefined;
  const outbox = new Outbox(client, clientScopes, new DebugLog(explain).say);
  const sdkLookupPaths = [process.argv[1], ownFile()].flatMap((path) => path ?? []);
  const hangs = new HangDeliveries(client, shared.global, settings.unfilteredHangs, sdkLookupPaths);
  const isTracing = options.tracesSampleRate !== undefined || options.tracesSampler !== undefined;
  const traces =
    settings.spans && isTracing ? new Traces(client, () => monitor.observeRunningCallback()) : undefined;
  const metrics = settings.metrics ? Metrics.for(client) : undefined;
  if (settings.metrics && !metrics) explain?.(`No metrics are sent: @sentry/core ${SDK_VERSION} has none.`);
  const outsideAnyRequest: ScopeContext = runDetached(() => ({
    scope: scopes.getCurrentScope(),
    isolationScope: shared.isolation() ?? scopes.getIsolationScope(),
    span: undefined,
  }));
  const reporter: Reporter<ScopeContext> = {
    explain,
    expectsSdkPause: (options as { includeLocalVariables?: boolean }).includeLocalVariables,
    readContext() {
      const scope = scopes.getCurrentScope();
      if (!isInCharge(client, scope.getClient())) return undefined;
      return { scope, isolationScope: scopes.getIsolationScope(), span: scopes.getActiveSpan?.() };
    },
    identify(context) {
      const identity = identify(context, shared.isolation());
      return identity.job || requestsHaveScopes ? identity : undefined;
    },
    currentJob: () => scopes.getIsolationScope(),
    keepContext: snapshotContext,
    routeOf,
    observe: metrics && ((detection): void => metrics.add(detection)),
    observeBlock: traces && ((charge, isJudged): void => traces.add(charge, isJudged)),
    report(detection, context = outsideAnyRequest) {
      const event = buildEvent(detection, (line) => options.stackParser(line));
      outbox.add({ event, hint: hintFor(event, detection.stack), context: copyContext(context) });
    },
    prepareHang: (context = outsideAnyRequest, hasServed) =>
      outbox.isRateLimited ? undefined : hangs.prepare(context, hasServed),
  };

  const monitor = engine().startMonitor(settings, reporter);
  const detach = (): void => {
    attached = attached.filter((each) => each.client !== client);
    monitor.stop();
    outbox.close();
  };
  const scope = scopes.getCurrentScope();
  attached = [...attached, { client, detach, boundTo: scope.getClient() === client ? scope : undefined }];
  client.on('close', detach);
  patchProcessors(client, engine().suppression.runOwnStep);
  hideWrapperFrames(client);
  if (settings.hangThresholdMs && settings.stallThresholdMs) explain?.(hangs.describe(outsideAnyRequest));
  const drain = (): (() => boolean) => {
    const isReported = monitor.drain();
    return () => !isAttached(client) || (isReported() && (metrics?.send(), outbox.isDrained));
  };
  extendFlush(client, drain, () => outbox.isSending);
  if (attached.length > MAX_CLIENTS) {
    explain?.(`More than ${MAX_CLIENTS} clients are open; the oldest gets no more detections.`);
    attached[0]?.detach();
  }
}
