// Runs in the watchdog thread, which loads the SDK only when there is a hang to send.
import { createRequire } from 'node:module';
import type { Envelope, ErrorEvent, Transport } from '@sentry/core';
import type { Detection } from '../../policy/detection';
import type { HangSender } from '../../monitor/reporter';
import { epochMs } from '../../util/runtime';
import { buildEvent } from './event-builder';
import type { SentryParcel } from './hang-parcel';
import { plainTransport, type Send } from './plain-transport';

// Kept, so that a rate limit from one hang holds for the next.
const transports = new Map<string, Send | undefined>();

const randomHex = (bytes: number): string =>
  process.getBuiltinModule('node:crypto').randomBytes(bytes).toString('hex');

function loadTransport({ sdkLookupPaths, transport }: SentryParcel): Send | undefined {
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

function buildHangEvent(detection: Detection, parcel: SentryParcel): ErrorEvent {
  const parseLine = (line: string): object[] =>
    parcel.framesByLine.get(line)?.map((frame) => ({ ...frame })) ?? [];
  const event = buildEvent(detection, parseLine);
  const top = event.exception?.values?.[0]?.stacktrace?.frames?.at(-1);
  const { file = '', line, sourceLine } = detection.callSite ?? {};
  if (parcel.showsSource && top && top.lineno === line && top.filename?.endsWith(file))
    top.context_line = sourceLine;
  const trace = { trace_id: parcel.traceId, span_id: parcel.spanId ?? randomHex(8) };
  return { ...parcel.base, ...event, event_id: randomHex(16), contexts: { ...event.contexts, trace } };
}

function isFilteredOut(event: ErrorEvent, { ignoreErrors, sampleRate }: SentryParcel): boolean {
  const { type, value = '' } = event.exception?.values?.[0] ?? {};
  const matches = (text: string): boolean =>
    ignoreErrors.some((pattern) =>
      typeof pattern === 'string' ? text.includes(pattern) : text.search(pattern) >= 0,
    );
  return matches(value) || matches(`${type}: ${value}`) || Math.random() >= sampleRate;
}

export const sendHangToSentry: HangSender = async (
  detection,
  parcel: SentryParcel,
  { review, whileBusy },
) => {
  const dropped = (): Promise<boolean> => Promise.resolve(true);
  let event: ErrorEvent | null = buildHangEvent(detection, parcel);
  if (isFilteredOut(event, parcel)) return dropped;
  const key = JSON.stringify(parcel.transport);
  if (!transports.has(key))
    transports.set(
      key,
      whileBusy(() => loadTransport(parcel)),
    );
  const send = transports.get(key);
  if (!send) return undefined;
  if (parcel.needsReview) {
    const reviewed = await review({ event, stack: detection.stack });
    if (typeof reviewed !== 'string') return undefined;
    event = JSON.parse(reviewed) as ErrorEvent | null;
    if (!event) return dropped;
  }
  const sentAt = new Date(epochMs()).toISOString();
  const header = {
    event_id: event.event_id,
    sent_at: sentAt,
    sdk: parcel.base.sdk,
    dsn: parcel.tunnelDsn,
    trace: parcel.traceHeader,
  };
  const envelope = [header, [[{ type: 'event' }, event]]] as Envelope;
  return async () => ((await send(envelope)).statusCode ?? 0) < 500;
};
