import { type Client, consoleSandbox, type EventProcessor, SDK_VERSION } from '@sentry/core';
import { engine } from '../../engine';
import { Explainer } from '../../monitor/explainer';
import type { Reporter } from '../../monitor/reporter';
import type { Settings } from '../../options';
import { captureStack } from '../../stack/capture/capture';
import { now, waitUntil } from '../../util/runtime';
import { buildEvent } from './event-builder';
import { prepareHang } from './hang-parcel';
import { isOwnHint, Outbox } from './outbox';
import { copyContext, findScopes, IMPORTED_SCOPES, type ScopeContext } from './scopes';

export const INTEGRATION_NAME = 'BlockingDetection';
const MAX_CLIENTS = 10;

/** The clients that have a monitor, oldest first, each with what stops it. */
const attached = new Map<Client, () => void>();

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

/** A detection goes to the client of the code that blocked or, if that has no monitor, to the newest. */
function isInCharge(client: Client, current: Client | undefined): boolean {
  if (current === client) return true;
  if (current?.getIntegrationByName(INTEGRATION_NAME) && current.getOptions().enabled !== false) return false;
  return [...attached.keys()].at(-1) === client;
}

/** In a bundle, no path tells the SDK's frames from the app's. This is the part of it that reads files. */
function excuseModulesIntegration(client: Client): void {
  const processors = client.getEventProcessors();
  const index = processors.findIndex(({ id }) => id === 'Modules');
  const original = processors[index];
  if (!original) return;
  const excused: EventProcessor = (event, hint) => {
    try {
      return engine().runAsOwnStep(() => original(event, hint));
    } catch (error) {
      // It throws when the working directory is gone. A detection can do without the list of modules.
      if (isOwnHint(hint)) return event;
      throw error;
    }
  };
  processors[index] = Object.assign(excused, { id: original.id });
}

/** Detections wait for their source to be read, which the client's `flush` knows nothing of. */
function extendFlush(client: Client, isDrained: () => boolean): void {
  const flush = client.flush.bind(client);
  client.flush = async (timeout): Promise<boolean> => {
    if (isDrained()) return flush(timeout);
    const startedAt = now();
    const hasDrained = await waitUntil(isDrained, timeout || Infinity);
    return (await flush(timeout && Math.max(1, timeout - (now() - startedAt)))) && hasDrained;
  };
}

function ownFile(): string | undefined {
  return captureStack(ownFile, 1)[0]?.file;
}

/** Starts a monitor that reports to the client until it closes. */
export function attach(client: Client, settings: Settings): void {
  if (attached.has(client)) return;
  const explain = client.getOptions().debug ? (message: string): void => print('log', message) : undefined;
  const clientScopes = findScopes(client);
  if (!clientScopes) warnOfSecondCore(client);
  const scopes = clientScopes ?? IMPORTED_SCOPES;
  const outbox = new Outbox(client, clientScopes, new Explainer(explain).say);
  const hangSettings = {
    level: settings.level,
    sdkLookupPaths: [process.argv[1], ownFile()].flatMap((path) => path ?? []),
  };
  const reporter: Reporter<ScopeContext> = {
    explain,
    readContext() {
      const scope = scopes.getCurrentScope();
      if (!isInCharge(client, scope.getClient())) return undefined;
      return { scope, isolationScope: scopes.getIsolationScope(), span: scopes.getActiveSpan?.() };
    },
    keepContext: copyContext,
    requestOf: ({ isolationScope }) => isolationScope,
    report(detection, context) {
      const event = buildEvent(detection, settings.level, (line) => client.getOptions().stackParser(line));
      outbox.add(event, copyContext(context));
    },
    prepareHang: (...hang) => prepareHang(client, hangSettings, ...hang),
  };

  const monitor = engine().startMonitor(settings, reporter);
  const detach = (): void => {
    attached.delete(client);
    monitor.stop();
    outbox.close();
  };
  attached.set(client, detach);
  client.on('close', detach);
  excuseModulesIntegration(client);
  extendFlush(client, () => !attached.has(client) || (monitor.drain() && outbox.isEmpty));
  if (attached.size > MAX_CLIENTS) {
    explain?.(`More than ${MAX_CLIENTS} clients are open; the oldest gets no more detections.`);
    attached.values().next().value?.();
  }
}
