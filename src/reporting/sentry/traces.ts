// Shows a block in traces: as a span in its own request's, and as attributes on the requests that it delayed.
// Spans are never held back for it, so one that has gone before the block's call site is known stays unmarked.
import {
  type Client,
  type Event,
  getRootSpan,
  SDK_VERSION,
  type Span,
  type SpanJSON,
  startInactiveSpan,
  timestampInSeconds,
  uuid4,
} from '@sentry/core';
import type { Finding } from '../../analysis/finding';
import type { ScopeContext } from '../../recording/probe/sentry-reader';
import { guard } from '../../util/guard';
import { greatest, sum } from '../../util/lists';
import { epochMs, now } from '../../util/runtime';
import { TRACES_PROCESSOR } from './filters';

type Attributes = Record<string, string | number>;

/** Times are in seconds, as in spans. */
interface TracedBlock {
  start: number;
  end: number;
  /** A request that began by then was waiting on its socket. */
  readUntil(): number;
  /** The id of its callback, until the analysis of that callback is final. */
  provisionalIn: number | undefined;
  durationMs: number;
  site: string;
  id: string;
  rootId: string | undefined;
  /** The span to add to its transaction, where the client sends whole transactions. */
  child?: SpanJSON;
}

interface StreamedSpan {
  span_id: string;
  is_segment?: boolean;
  start_timestamp: number;
  end_timestamp: number;
  attributes?: Record<string, unknown>;
}

/** The oldest supported SDKs have no such hook. */
interface StreamingClient {
  on(hook: 'processSpan', listener: (span: StreamedSpan) => void): void;
}

const OP = 'event_loop.block';
const ORIGIN = 'auto.node.blocking_detection';
const SERVER_OP = 'http.server';
// Older blocks no longer count in a delayed request's trace.
const MAX_BLOCKS = 1000;
// A request's later blocks get no span.
const MAX_SPANS_PER_TRACE = 20;
// Some versions of the SDK round a span's start to the millisecond.
const TOLERANCE_S = 0.002;

/** The clock that the client's spans are timed by: OpenTelemetry's before SDK 11, and then the SDK's own. */
function spanClockOf(client: Client): () => number {
  const version = client.getSdkMetadata()?.sdk?.version ?? SDK_VERSION;
  return parseInt(version) >= 11 ? timestampInSeconds : (): number => epochMs() / 1000;
}

function attributesOf({ cause, record, site: { api, packages, callSite } }: Finding): Attributes {
  const attributes = {
    'sentry.op': OP,
    'sentry.origin': ORIGIN,
    'blocking.kind': cause,
    'blocking.id': record.id,
    'blocking.api': api,
    'blocking.package': packages[0],
    'code.file.path': callSite?.file,
    'code.line.number': callSite?.line,
    'code.function.name': callSite?.function,
  };
  return Object.fromEntries(
    Object.entries(attributes).filter(([, value]) => value !== undefined),
  ) as Attributes;
}

/** Keeps one client's recent long detections, and adds them to its traces as those are sent. */
export class Traces {
  /** The client sends each span by itself, and no whole transactions. */
  readonly isStreaming: boolean;
  #blocks: TracedBlock[] = [];
  readonly #spanCounts = new WeakMap<Span, number>();
  readonly #spanClock: () => number;

  constructor(
    client: Client,
    /** Has `replace` called for what is known of the running callback, in which a span can end. */
    private readonly catchUp: () => void,
  ) {
    this.isStreaming = (client.getOptions() as { traceLifecycle?: string }).traceLifecycle === 'stream';
    this.#spanClock = spanClockOf(client);
    const annotate = guard(this.#annotateTransaction);
    const processor = (event: Event): Event => annotate(event) ?? event;
    if (this.isStreaming)
      (client as unknown as StreamingClient).on('processSpan', guard(this.#annotateStreamed));
    else client.addEventProcessor(Object.assign(processor, { id: TRACES_PROCESSOR }));
  }

  /** The findings take the place of all that was provisional in those callbacks. */
  replace(
    findings: readonly Finding[],
    callbackIds: readonly number[],
    { isFinal }: { isFinal: boolean },
  ): void {
    const replaced = new Set<number | undefined>(callbackIds);
    this.#blocks = this.#blocks.filter(({ provisionalIn }) => !replaced.has(provisionalIn));
    for (const finding of findings) this.#add(finding, isFinal);
    this.#blocks = this.#blocks.slice(-MAX_BLOCKS);
  }

  #add(finding: Finding, isFinal: boolean): void {
    const { startedAt, endedAt, durationMs, queued, callbackIds, callbacks, requester } = finding;
    const { callSite, api } = finding.site;
    const offset = this.#spanClock() - now() / 1000;
    const toSeconds = (at: number): number => offset + at / 1000;
    const start = toSeconds(startedAt);
    const end = toSeconds(endedAt);
    const site = callSite ? `${callSite.file}:${callSite.line}` : (api ?? 'unattributed');
    // A burst of several requests' callbacks is no one request's doing.
    const hasRequest = !requester.isLeftOver && (callbacks === 1 || requester.job !== undefined);
    const span = hasRequest ? (requester.asyncContext.handle as ScopeContext).span : undefined;
    const root = span && getRootSpan(span);
    const block: TracedBlock = {
      start,
      end,
      readUntil: () => toSeconds(queued ? (queued.counter.readUntil ?? Infinity) : endedAt),
      provisionalIn: isFinal ? undefined : callbackIds[0],
      durationMs,
      site,
      id: finding.record.id,
      rootId: root?.spanContext().spanId,
    };
    this.#blocks.push(block);
    const count = (root && this.#spanCounts.get(root)) ?? 0;
    if (!root || count >= MAX_SPANS_PER_TRACE || (span.spanContext().traceFlags & 1) === 0) return;
    if (isFinal) this.#spanCounts.set(root, count + 1);
    else if (this.isStreaming) return;
    const name = callSite ? `${api ?? callSite.function ?? 'stall'} at ${site}` : site;
    const attributes = attributesOf(finding);
    if (this.isStreaming)
      return startInactiveSpan({ name, op: OP, attributes, parentSpan: span, startTime: start }).end(end);
    const { traceId: trace_id, spanId: parent_span_id } = span.spanContext();
    const ids = { trace_id, parent_span_id, span_id: uuid4().slice(16) };
    block.child = {
      ...ids,
      op: OP,
      origin: ORIGIN,
      description: name,
      data: attributes,
      status: 'ok',
      start_timestamp: start,
      timestamp: end,
    };
  }

  #delayOf(rootId: string | undefined, start: number, end: number): Attributes | undefined {
    const blocks = this.#blocks.filter(
      (block) =>
        block.rootId !== rootId && end >= block.end - TOLERANCE_S && start <= block.readUntil() + TOLERANCE_S,
    );
    const longest = greatest(blocks, ({ durationMs }) => durationMs);
    const totalMs = Math.round(sum(blocks, ({ durationMs }) => durationMs));
    return (
      longest && {
        'blocking.delayed_ms': totalMs,
        'blocking.delayed_by': longest.site,
        'blocking.id': longest.id,
      }
    );
  }

  readonly #annotateTransaction = (event: Event): Event => {
    const trace = event.contexts?.trace;
    if (event.type !== 'transaction' || !trace) return event;
    this.catchUp();
    const children = this.#blocks.flatMap(({ rootId, child }) => (rootId === trace.span_id && child) || []);
    if (children.length > 0)
      event.spans = [...(event.spans ?? []), ...children.slice(0, MAX_SPANS_PER_TRACE)];
    const delay =
      trace.op === SERVER_OP &&
      this.#delayOf(trace.span_id, event.start_timestamp ?? 0, event.timestamp ?? 0);
    if (delay) trace.data = { ...trace.data, ...delay };
    return event;
  };

  readonly #annotateStreamed = (span: StreamedSpan): void => {
    if (!span.is_segment || span.attributes?.['sentry.op'] !== SERVER_OP) return;
    this.catchUp();
    Object.assign(span.attributes, this.#delayOf(span.span_id, span.start_timestamp, span.end_timestamp));
  };
}
