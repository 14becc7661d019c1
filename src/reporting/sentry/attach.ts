import { type Client, consoleSandbox, SDK_VERSION } from '@sentry/core';
import { DebugLog } from '../../analysis/debug-log';
import { blockingMonitor } from '../../blocking-monitor';
import {
  type Attached,
  INTEGRATION_NAME,
  type ScopeContext,
  SentryReader,
} from '../../recording/probe/sentry-reader';
import type { Settings } from '../../settings';
import { captureStack, toFrames } from '../../stack/capture/capture';
import { guard } from '../../util/guard';
import { queueMicrotask, runDetached } from '../../util/runtime';
import type { Reporter } from '../reporter';
import { buildEvent } from './event-builder';
import { extendFlush } from './flush';
import { describeHangs, prepareHangDelivery } from './hang-delivery';
import { hintFor } from './hint';
import { watchJobStarts } from './job-starts';
import { Metrics } from './metrics';
import { Outbox } from './outbox';
import { jobNameOf, jobSpanNameOf, routeOf } from './request-scopes';
import { copyContext, findScopes, gettersOf, IMPORTED_SCOPES } from './scopes';
import { hideWrapperFrames, patchProcessors } from './sdk-internals';
import { Traces } from './traces';

// An app may call `init` again and again without closing. The oldest client then gets no more detections.
const MAX_CLIENTS = 10;

/** The clients that have the integration, oldest first. */
const attached: (Attached & { detach(): void })[] = [];
const isAttached = (client: Client): boolean => attached.some((each) => each.client === client);

export function print(level: 'log' | 'warn', message: string): void {
  consoleSandbox(() => console[level](`[${INTEGRATION_NAME}] ${message}`));
}

function warnOfSecondCore(client: Client, consequence: string): void {
  const version = client.getSdkMetadata()?.sdk?.version;
  print(
    'warn',
    `${consequence}: the SDK is ${version}, but this package sees @sentry/core ${SDK_VERSION}. Install @sentry/core@${version}.`,
  );
}

function ownFile(): string | undefined {
  return toFrames(captureStack(ownFile, 1))[0]?.file;
}

/** Subscribes the client to the blocking monitor, until the client closes. */
export function attach(client: Client, settings: Settings): void {
  if (isAttached(client) || !blockingMonitor().canMonitor(settings)) return;
  const options = client.getOptions();
  const explain = options.debug ? (message: string): void => print('log', message) : undefined;
  const clientScopes = findScopes(client);
  const scopes = clientScopes ?? IMPORTED_SCOPES;
  const getters = gettersOf(scopes, client);
  const requestsHaveScopes = clientScopes !== undefined && client.getIntegrationByName('Http') !== undefined;
  const reader = new SentryReader(client, getters, attached, requestsHaveScopes);
  const log = new DebugLog(explain);
  const outbox = new Outbox(client, clientScopes, log.say);
  const sdkLookupPaths = [process.argv[1], ownFile()].flatMap((path) => path ?? []);
  const hangDelivery = prepareHangDelivery(
    client,
    settings.unfilteredHangs,
    outbox.rateLimit,
    sdkLookupPaths,
  );
  const isTracing = (options.tracesSampleRate ?? options.tracesSampler ?? null) !== null;
  const traces =
    settings.spans && isTracing ? new Traces(client, () => subscription.observeRunningCallback()) : undefined;
  const metrics = settings.metrics ? Metrics.for(client) : undefined;
  // Streamed spans and metrics pass through the global state of the `@sentry/core` that makes them, and not every
  // SDK lets another `@sentry/core` ask for its active span.
  const losesSpans = traces && (traces.isStreaming || !scopes.getActiveSpan);
  const lost = [losesSpans && 'block spans', settings.metrics && 'metrics'].filter(Boolean);
  if (!clientScopes) warnOfSecondCore(client, 'Events will lack their request');
  else if (clientScopes !== IMPORTED_SCOPES && lost.length > 0)
    warnOfSecondCore(client, `No ${lost.join(' or ')} will be sent`);
  else if (settings.metrics && !metrics)
    explain?.(`No metrics are sent: @sentry/core ${SDK_VERSION} has none.`);
  const outsideAnyRequest: ScopeContext = runDetached(() => ({
    scope: scopes.getCurrentScope(),
    isolationScope: getters.carrier.defaultIsolationScope ?? scopes.getIsolationScope(),
    span: undefined,
  }));
  /** The log prints each different line once, so this tells of any change. */
  function explainHangs(): void {
    if (log.isOn && settings.hangThresholdMs && settings.stallThresholdMs)
      log.say(
        describeHangs(hangDelivery, reader.describeReporter(), reader.describeContext(outsideAnyRequest)),
      );
  }
  const reporter: Reporter<ScopeContext> = {
    explain,
    expectsSdkPause: (options as { includeLocalVariables?: boolean }).includeLocalVariables,
    reader,
    currentJob: () => scopes.getIsolationScope(),
    routeOf,
    jobNameOf,
    observe: metrics && ((detection): void => metrics.add(detection)),
    observeLong: traces?.replace.bind(traces),
    report(detection, context = outsideAnyRequest, profile) {
      const event = buildEvent(detection, (line) => options.stackParser(line));
      // The SDK puts a scope's transaction name in its place, where there is one.
      event.transaction = jobSpanNameOf(context);
      const copy = copyContext(context);
      // A user that was set outside any request is not the one whose requests blocked.
      if (detection.summary) for (const scope of [copy.scope, copy.isolationScope]) scope.setUser(null);
      outbox.add({ event, hint: hintFor(event, detection.stack, profile), context: copy });
    },
    hangDelivery,
    runMaintenance: explainHangs,
    onOutOfWork: () => outbox.giveUp(),
  };

  const subscription = blockingMonitor().subscribe(settings, reporter);
  const stopWatchingJobs =
    settings.threadPool && settings.stallThresholdMs ? watchJobStarts(client, scopes) : undefined;
  const detach = (): void => {
    const index = attached.findIndex((each) => each.client === client);
    if (index >= 0) attached.splice(index, 1);
    subscription.stop();
    stopWatchingJobs?.();
    outbox.close();
  };
  const scope = scopes.getCurrentScope();
  attached.push({ client, detach, boundTo: scope.getClient() === client ? scope : undefined });
  client.on('close', guard(detach));
  patchProcessors(client, blockingMonitor().suppression.runOwnStep);
  hideWrapperFrames(client);
  // Some SDKs add their processors just after `init`, as Next.js's does.
  queueMicrotask(explainHangs);
  const drain = (isClosing: boolean): (() => boolean) => {
    const isReported = isClosing ? subscription.drainAndSumUp() : subscription.drain();
    return () => {
      if (!isAttached(client)) return true;
      if (!isReported()) return false;
      metrics?.send();
      return true;
    };
  };
  extendFlush(client, outbox, drain);
  if (attached.length > MAX_CLIENTS) {
    explain?.(`More than ${MAX_CLIENTS} clients are open; the oldest gets no more detections.`);
    attached[0]?.detach();
  }
}
