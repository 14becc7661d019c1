// Runs in the watchdog thread, which loads the SDK only when there is a hang to send.
import { createRequire } from 'node:module';
import type { Envelope, ErrorEvent, StackFrame, Transport } from '@sentry/core';
import type { Detection } from '../../policy/detection';
import type { HangSender } from '../../monitor/reporter';
import { parseFrame, parseStack } from '../../stack/capture/parse';
import { epochMs } from '../../util/runtime';
import { writeToStderr } from '../../util/stderr';
import { buildEvent } from './event-builder';
import type { SentryDelivery } from './hang-delivery';
import { plainTransport, type Send } from './plain-transport';

// Kept, so that a rate limit from one hang holds for the next.
const transports = new Map<string, Send | undefined>();

const randomHex = (bytes: number): string =>
  process.getBuiltinModule('node:crypto').randomBytes(bytes).toString('hex');

function loadTransport({ sdkLookupPaths, transport }: SentryDelivery): Send | undefined {
  for (const path of sdkLookupPaths) {
    try {
      const sdk = createRequire(path)('@sentry/node') as { makeNodeTransport(options: object): Transport };
      return sdk.makeNodeTransport({ ...transport, keepAlive: false, recordDroppedEvent: () => undefined })
        .send;
    } catch {
      // Not installed there.
    }
  }
  return plainTransport(transport);
}

/** As the SDK's own parser would give it. */
function parseLine(text: string): StackFrame[] {
  const frame = parseFrame(text);
  if (!frame?.file) return [];
  const { file: filename, line: lineno, column: colno } = frame;
  const name = /^\s*at (?:async )?(.+?) \(/.exec(text)?.[1] ?? '?';
  return [{ filename, function: name, lineno, colno, in_app: !filename.includes('node_modules/') }];
}

function buildHangEvent(
  detection: Detection,
  delivery: SentryDelivery,
  route: string | undefined,
): ErrorEvent {
  const event = buildEvent(detection, parseLine);
  const files = new Set(parseStack(detection.stack).map(({ file }) => file));
  const images = Object.entries(delivery.debugIds)
    .map(([stack, debug_id]) => ({
      type: 'sourcemap' as const,
      code_file: parseStack(stack)[0]?.file ?? '',
      debug_id,
    }))
    .filter(({ code_file }) => files.has(code_file));
  const trace = { trace_id: delivery.traceId, span_id: delivery.spanId ?? randomHex(8) };
  return {
    ...delivery.base,
    ...event,
    event_id: randomHex(16),
    transaction: route,
    contexts: { ...event.contexts, trace },
    debug_meta: images.length > 0 ? { images } : undefined,
  };
}

function matchesAny(text: string, patterns: readonly (string | RegExp)[]): boolean {
  return patterns.some((each) => (typeof each === 'string' ? text.includes(each) : text.search(each) >= 0));
}

function isFilteredOut(
  event: ErrorEvent,
  { ignoreErrors, denyUrls, allowUrls, sampleRate }: SentryDelivery,
): boolean {
  const { type, value = '', stacktrace } = event.exception?.values?.[0] ?? {};
  const url = stacktrace?.frames?.at(-1)?.filename;
  if (url && (matchesAny(url, denyUrls) || (allowUrls.length > 0 && !matchesAny(url, allowUrls))))
    return true;
  return (
    [value, `${type}: ${value}`].some((text) => matchesAny(text, ignoreErrors)) || Math.random() >= sampleRate
  );
}

export const sendHangToSentry: HangSender = (detection, delivery: SentryDelivery, { route, whileBusy }) => {
  const event = buildHangEvent(detection, delivery, route);
  if (isFilteredOut(event, delivery)) return () => true;
  const key = JSON.stringify(delivery.transport);
  if (!transports.has(key))
    transports.set(
      key,
      whileBusy(() => loadTransport(delivery)),
    );
  const send = transports.get(key);
  const header = {
    event_id: event.event_id,
    sent_at: new Date(epochMs()).toISOString(),
    sdk: delivery.base.sdk,
    dsn: delivery.tunnelDsn,
    trace: delivery.trace,
  };
  const envelope = [header, [[{ type: 'event' }, event]]] as Envelope;
  return send && (async (): Promise<boolean> => ((await send(envelope)).statusCode ?? 0) < 500);
};

let hasToldOfFilters = false;

/** For a hang that has to wait for the client's filters, and may never end. */
export const tellOfFilters: HangSender =
  ({ callSite }) =>
  () => {
    const place = callSite ? `at ${callSite.file}:${callSite.line}` : 'in code that could not be seen';
    const message =
      `[BlockingDetection] The event loop is stuck ${place}. Sentry hears of it only if it ends, since this ` +
      'client has filters, such as beforeSend. Set unfilteredHangs: true to send hangs at once, past them.\n';
    if (!hasToldOfFilters) writeToStderr(message);
    hasToldOfFilters = true;
    return false;
  };
