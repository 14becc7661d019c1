// Shows a block in traces: as a span in its own request's, and as attributes on the requests that it delayed.
// A block's call site is known only some time after it, often when those spans have ended. So finished root
// spans wait for the blocks that are still being judged, and are then matched with them by time.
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
import type { Block } from '../../monitor/reporter';
import type { Detection } from '../../policy/detection';
import { epochMs, now, runDetached, waitUntil } from '../../util/runtime';
import type { ScopeContext } from './scopes';

type Attributes = Record<string, string | number>;

/** Times are in seconds, as in spans. */
interface TracedBlock {
  start: number;
  end: number;
  /** A request that began by then was waiting on its socket. */
  readUntil: number;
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

export const TRACES_PROCESSOR = 'BlockingDetectionTraces';
const OP = 'event_loop.block';
const ORIGIN = 'auto.node.blocking_detection';
const SERVER_OP = 'http.server';
const MAX_BLOCKS = 1000;
const MAX_SPANS_PER_TRACE = 20;
const MAX_WAIT_MS = 2000;
// The client has room for 64 events, and the app's errors need most of it.
const MAX_WAITING_TRANSACTIONS = 32;
// Some versions of the SDK round a span's start to the millisecond.
const TOLERANCE_S = 0.002;

/** The clock that spans are timed by: OpenTelemetry's before SDK 11, and then the SDK's own. */
const spanClock = (): number => (parseInt(SDK_VERSION) >= 11 ? timestampInSeconds() : epochMs() / 1000);

function attributesOf({ kind, api, package: name, callSite }: Detection): Attributes {
  const attributes = {
    'sentry.op': OP,
    'sentry.origin': ORIGIN,
    'blocking.kind': kind,
    'blocking.api': api,
    'blocking.package': name,
    'code.file.path': callSite?.file,
    'code.line.number': callSite?.line,
    'code.function.name': callSite?.function,
  };
  return Object.fromEntries(
    Object.entries(attributes).filter(([, value]) => value !== undefined),
  ) as Attributes;
}

export class Traces {
  readonly #blocks: TracedBlock[] = [];
  readonly #spanCounts = new WeakMap<Span, number>();
  readonly #isStreaming: boolean;
  #waiting = 0;

  constructor(
    private readonly client: Client,
    /** Whether a long block has been seen that `add` has not had yet. */
    private readonly isJudging: () => boolean,
  ) {
    this.#isStreaming = (client.getOptions() as { traceLifecycle?: string }).traceLifecycle === 'stream';
    if (this.#isStreaming) this.#annotateStream();
    else client.addEventProcessor(Object.assign(this.#annotateTransaction, { id: TRACES_PROCESSOR }));
  }

  get isDrained(): boolean {
    return this.#waiting === 0;
  }

  add(detection: Detection, { beganAt, endedAt, readUntil }: Block, { span }: ScopeContext): void {
    const offset = spanClock() - now() / 1000;
    const [start, end] = [offset + beganAt / 1000, offset + endedAt / 1000];
    const { callSite, api, durationMs } = detection;
    const site = callSite ? `${callSite.file}:${callSite.line}` : (api ?? 'unattributed');
    const root = span && getRootSpan(span);
    const block: TracedBlock = {
      start,
      end,
      readUntil: offset + readUntil / 1000,
      durationMs,
      site,
      rootId: root?.spanContext().spanId,
    };
    if (this.#blocks.push(block) > MAX_BLOCKS) this.#blocks.shift();
    const count = (root && this.#spanCounts.get(root)) ?? 0;
    if (!root || count >= MAX_SPANS_PER_TRACE || (span.spanContext().traceFlags & 1) === 0) return;
    this.#spanCounts.set(root, count + 1);
    const name = callSite ? `${api ?? callSite.function ?? 'stall'} at ${site}` : site;
    const attributes = attributesOf(detection);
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
        block.rootId !== rootId && start <= block.readUntil + TOLERANCE_S && end >= block.end - TOLERANCE_S,
    );
    if (blocks.length === 0) return undefined;
    const longest = blocks.reduce((a, b) => (b.durationMs > a.durationMs ? b : a));
    const totalMs = blocks.reduce((total, { durationMs }) => total + durationMs, 0);
    return { 'blocking.delayed_ms': Math.round(totalMs), 'blocking.delayed_by': longest.site };
  }

  async #afterJudging<Result>(run: () => Result): Promise<Result> {
    this.#waiting++;
    await runDetached(() => waitUntil(() => !this.isJudging(), MAX_WAIT_MS));
    this.#waiting--;
    return run();
  }

  readonly #annotateTransaction = (event: Event): Event | Promise<Event> => {
    const trace = event.contexts?.trace;
    if (event.type !== 'transaction' || !trace) return event;
    const annotate = (): Event => {
      const children = this.#blocks.flatMap(({ rootId, child }) => (rootId === trace.span_id && child) || []);
      if (children.length > 0) event.spans = [...(event.spans ?? []), ...children];
      const delay =
        trace.op === SERVER_OP &&
        this.#delayOf(trace.span_id, event.start_timestamp ?? 0, event.timestamp ?? 0);
      if (delay) trace.data = { ...trace.data, ...delay };
      return event;
    };
    return this.isJudging() && this.#waiting < MAX_WAITING_TRANSACTIONS
      ? this.#afterJudging(annotate)
      : annotate();
  };

  /** A streamed span is captured by a hook as it ends, and hooks cannot wait. So the hook itself is put off. */
  #annotateStream(): void {
    const client = this.client as unknown as {
      emit(hook: string, ...args: unknown[]): void;
      on(hook: string, listener: (span: StreamedSpan) => void): void;
    };
    const emit = client.emit.bind(client);
    client.emit = (hook, ...args): void => {
      const span = args[0] as Span;
      if (hook !== 'afterSpanEnd' || !this.isJudging() || getRootSpan(span) !== span) emit(hook, ...args);
      else this.#afterJudging(() => emit(hook, ...args)).catch(() => undefined);
    };
    client.on('processSpan', (span) => {
      if (!span.is_segment || this.#blocks.length === 0 || span.attributes?.['sentry.op'] !== SERVER_OP)
        return;
      Object.assign(span.attributes, this.#delayOf(span.span_id, span.start_timestamp, span.end_timestamp));
    });
  }
}
