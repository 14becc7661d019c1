// Runs in the watchdog thread, which loads the SDK only when there is a hang to send.
import { createRequire } from 'node:module';
import type { Envelope, ErrorEvent, StackFrame, Transport } from '@sentry/core';
import type { Detection } from '../../detection';
import type { ClientFacts, ScopeFacts } from '../../recording/probe/sentry-reader';
import { parseFrame, parseStack } from '../../stack/capture/parse';
import { epochMs } from '../../util/runtime';
import { writeToStderr } from '../../util/stderr';
import type { HangSender, HangTools } from '../reporter';
import { stuckLine } from '../stuck-line';
import { buildEvent } from './event-builder';
import { findFilter } from './filters';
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

/** Parses one line of a stack as the SDK's own parser would. */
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
  debugIds: ClientFacts['debugIds'],
  trace: { trace_id: string; span_id: string },
): ErrorEvent {
  const event = buildEvent(detection, parseLine);
  const files = new Set(parseStack(detection.stack).map(({ file }) => file));
  // As in the SDK, a file that is in both tables has its id from the later one.
  const idsByFile = new Map(
    debugIds
      .flatMap((table) => Object.entries(table))
      .map(([stack, id]) => [parseStack(stack)[0]?.file ?? '', id]),
  );
  const images = [...idsByFile]
    .filter(([file]) => files.has(file))
    .map(([code_file, debug_id]) => ({ type: 'sourcemap' as const, code_file, debug_id }));
  return {
    ...delivery.base,
    ...event,
    event_id: randomHex(16),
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

/** Says why the hang has to wait for its end, if it has to. */
function reasonToWait(detection: Detection, delivery: SentryDelivery, tools: HangTools): string | undefined {
  if (!tools.isPlaceKnown) return 'the files on disk do not tell its line';
  // With no call site, the fingerprint holds the request's route, which only the stuck thread can find.
  if (!detection.callSite && tools.isInRequest) return 'its route is not known before then';
  const filter = findFilter(delivery.filters, tools.reporter as ClientFacts, tools.context as ScopeFacts);
  if (!filter || delivery.isUnfiltered) return undefined;
  return 'this client has filters, such as beforeSend. Set unfilteredHangs: true to send hangs at once, past them';
}

let hasToldOfWait = false;

/** Prints one line for the first hang that cannot be sent early, since that hang may never end. */
function tellOfWait(where: string, reason: string): false {
  if (!hasToldOfWait)
    writeToStderr(`[BlockingDetection] ${where} Sentry hears of it only if it ends, since ${reason}.\n`);
  hasToldOfWait = true;
  return false;
}

export const sendHangToSentry: HangSender = (detection, delivery: SentryDelivery, tools) => {
  const { isEnabled, debugIds } = tools.reporter as ClientFacts;
  if (!isEnabled || epochMs() < delivery.rateLimit.until) return undefined;
  const reason = reasonToWait(detection, delivery, tools);
  // A script's user sees that it is stuck, and needs no line on stderr.
  if (reason) return () => tools.isUnattended && tellOfWait(stuckLine(detection, tools.isPlaceKnown), reason);

  // The trace of a request that is long over is not this hang's.
  const scopes: Partial<ScopeFacts> = tools.isLeftOver ? {} : (tools.context as ScopeFacts);
  const { traceId = randomHex(16), spanId = randomHex(8), upstreamTrace } = scopes;
  const event = buildHangEvent(detection, delivery, debugIds, { trace_id: traceId, span_id: spanId });
  if (isFilteredOut(event, delivery)) return () => true;
  const key = JSON.stringify(delivery.transport);
  if (!transports.has(key))
    transports.set(
      key,
      tools.whileBusy(() => loadTransport(delivery)),
    );
  const send = transports.get(key);
  const header = {
    event_id: event.event_id,
    sent_at: new Date(epochMs()).toISOString(),
    sdk: delivery.base.sdk,
    dsn: delivery.tunnelDsn,
    // An upstream service's header is passed on, less a name that may be a raw URL.
    trace: {
      ...(upstreamTrace?.trace_id === traceId ? upstreamTrace : delivery.trace),
      trace_id: traceId,
      transaction: undefined,
    },
  };
  const envelope = [header, [[{ type: 'event' }, event]]] as Envelope;
  return send && (async (): Promise<boolean> => ((await send(envelope)).statusCode ?? 0) < 500);
};
