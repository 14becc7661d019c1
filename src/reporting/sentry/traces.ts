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
import { type Charge, issueOf } from '../../policy/block';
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
  /** Set until it has been judged, when the final block takes its place. */
  provisional: { issue: string; callbackId: number | undefined } | undefined;
  durationMs: number;
  site: string;
  rootId: string | undefined;
  /** For a transaction that is sent whole. */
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
const MAX_BLOCKS = 1000;
const MAX_SPANS_PER_TRACE = 20;
// Some versions of the SDK round a span's start to the millisecond.
const TOLERANCE_S = 0.002;

/** The clock that spans are timed by: OpenTelemetry's before SDK 11, and then the SDK's own. */
const spanClock = (): number => (parseInt(SDK_VERSION) >= 11 ? timestampInSeconds() : epochMs() / 1000);

function attributesOf({ block, site: { api, packages, callSite } }: Charge): Attributes {
  const attributes = {
    'sentry.op': OP,
    'sentry.origin': ORIGIN,
    'blocking.kind': block.evidence.cause,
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

export class Traces {
  #blocks: TracedBlock[] = [];
  readonly #spanCounts = new WeakMap<Span, number>();
  readonly #isStreaming: boolean;

  constructor(
    client: Client,
    /** Has `add` called for what is known of the running callback, in which a span can end. */
    private readonly catchUp: () => void,
  ) {
    this.#isStreaming = (client.getOptions() as { traceLifecycle?: string }).traceLifecycle === 'stream';
    const annotate = guard(this.#annotateTransaction);
    const processor = (event: Event): Event => annotate(event) ?? event;
    if (this.#isStreaming)
      (client as unknown as StreamingClient).on('processSpan', guard(this.#annotateStreamed));
    else client.addEventProcessor(Object.assign(processor, { id: TRACES_PROCESSOR }));
  }

  add(charge: Charge, isJudged: boolean): void {
    const { startedAt, endedAt, durationMs, queued, callbackIds, callbacks, requester } = charge.block;
    const { callSite, api } = charge.site;
    const issue = issueOf(charge);
    const offset = spanClock() - now() / 1000;
    const toSeconds = (at: number): number => offset + at / 1000;
    const [start, end] = [toSeconds(startedAt), toSeconds(endedAt)];
    const site = callSite ? `${callSite.file}:${callSite.line}` : (api ?? 'unattributed');
    // A burst of several requests' callbacks is no one request's doing.
    const span =
      callbacks > 1 && !requester.job ? undefined : (requester.context as ScopeContext | undefined)?.span;
    const root = span && getRootSpan(span);
    const block: TracedBlock = {
      start,
      end,
      readUntil: () => toSeconds(queued ? (queued.readUntil ?? Infinity) : endedAt),
      provisional: isJudged ? undefined : { issue, callbackId: callbackIds[0] },
      durationMs,
      site,
      rootId: root?.spanContext().spanId,
    };
    const isReplaced = ({ provisional }: TracedBlock): boolean =>
      provisional?.issue === issue && callbackIds.includes(provisional.callbackId as number);
    this.#blocks = [...this.#blocks.slice(1 - MAX_BLOCKS).filter((other) => !isReplaced(other)), block];
    const count = (root && this.#spanCounts.get(root)) ?? 0;
    if (!root || count >= MAX_SPANS_PER_TRACE || (span.spanContext().traceFlags & 1) === 0) return;
    if (isJudged) this.#spanCounts.set(root, count + 1);
    else if (this.#isStreaming) return;
    const name = callSite ? `${api ?? callSite.function ?? 'stall'} at ${site}` : site;
    const attributes = attributesOf(charge);
    if (this.#isStreaming)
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
    return longest && { 'blocking.delayed_ms': totalMs, 'blocking.delayed_by': longest.site };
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
