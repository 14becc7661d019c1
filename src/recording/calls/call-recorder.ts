import { hashStack } from '../../stack/capture/capture';
import { mix } from '../../util/hash';
import { sum } from '../../util/lists';
import { type AsyncContext, readAsyncContext, takeSnapshot } from '../probe/snapshot';
import type { Thread } from '../thread';
import { type Call, MAX_PATHS } from '../turn';
import { type ApiUse, Sampler } from './sampler';
import { callerStack, isCalledByLoader, isStdio, pathsOf, type WrappedApi } from './wrapped-api';

type Mutable<Fields> = { -readonly [Key in keyof Fields]: Fields[Key] };
type OpenCall = Mutable<Omit<Call, 'tally'>> & { tally: Mutable<Call['tally']> };

/** What the wrapper measured of one call. */
export interface Timing extends Pick<Call, 'startedAt' | 'endedAt' | 'waitMs' | 'sentEarlyFor'> {
  /** The sampler chose the call, which also stands for the API's calls since its last stack. */
  readonly isSampled: boolean;
}

// A callback's further stacks are dropped.
const MAX_CALLS = 10_000;
const REQUESTS_CHECKED_FOR_CLOSE = 16;
const NO_CALLS: readonly Call[] = [];

function add(call: OpenCall, calls: number, totalMs: number): void {
  call.calls += calls;
  call.durationMs += totalMs;
  call.tally.count = call.calls;
  call.tally.totalMs = call.durationMs;
  call.tally.maxMs = call.durationMs;
}

/** Takes the stacks of the running callback's calls, inside their wrappers, and adds up those that are equal. */
export class CallRecorder {
  readonly sampler: Sampler;
  /** Set while a subscriber wants each call as a detection of its own. */
  keepsEqualStacksApart = false;
  #calls: OpenCall[] = [];
  readonly #byStack = new Map<number, OpenCall>();
  /** For each API, the calls that the sampler chose. They stand for those that it did not. */
  readonly #sampled = new Map<ApiUse, Set<OpenCall>>();

  constructor(private readonly thread: Thread) {
    this.sampler = new Sampler(() => thread.callbacks.watch());
  }

  /** The running callback's calls so far. */
  get calls(): readonly Call[] {
    return this.#calls;
  }

  record(wrapped: WrappedApi, firstArgument: unknown, timing: Timing): void {
    const { startedAt, endedAt, waitMs, sentEarlyFor, isSampled } = timing;
    const { use } = wrapped;
    const { calls, totalMs } = isSampled
      ? this.sampler.takeCalls(use)
      : { calls: 1, totalMs: endedAt - startedAt };
    if (this.thread.subscribers.isModuleLoadingQuiet && isCalledByLoader(wrapped)) return;
    const call = this.#callFor(wrapped, firstArgument, startedAt);
    if (!call) return;
    add(call, calls, totalMs);
    call.tally.estimated ||= calls > 1;
    call.endedAt = endedAt;
    call.longestMs = Math.max(call.longestMs, endedAt - startedAt);
    call.waitMs += waitMs;
    if (sentEarlyFor.length > 0) call.sentEarlyFor = sentEarlyFor;
    if (call.paths.length < MAX_PATHS)
      call.paths = [...new Set([...call.paths, ...pathsOf(wrapped, firstArgument)])];
    if (!isSampled) return;
    this.sampler.noteStack(use, call.stackId);
    this.#sampled.set(use, (this.#sampled.get(use) ?? new Set()).add(call));
  }

  /** Gives the callback's calls. */
  endCallback(): readonly Call[] {
    let calls = NO_CALLS;
    if (this.#calls.length > 0) {
      for (const [use, sampled] of this.#sampled) this.#addUnsampled(use, [...sampled]);
      calls = this.#calls;
      this.#calls = [];
      this.#byStack.clear();
      this.#sampled.clear();
    }
    this.sampler.endCallback();
    return calls;
  }

  /** Shares out an API's calls that got no stack among those that did. */
  #addUnsampled(use: ApiUse, sampled: readonly OpenCall[]): void {
    const last = sampled.reduce((a, b) => (b.endedAt >= a.endedAt ? b : a));
    const rest = this.sampler.takeCalls(use);
    add(last, rest.calls, rest.totalMs);
    last.tally.estimated ||= rest.calls > 0;

    const passedOver = this.sampler.isTypical ? this.sampler.takePassedOver(use) : 0;
    if (passedOver === 0) return;
    const factor = 1 + passedOver / sum(sampled, ({ calls }) => calls);
    for (const { tally } of sampled) {
      tally.count = Math.round(tally.count * factor);
      tally.totalMs *= factor;
      tally.estimated = true;
    }
  }

  #firstAsyncContext(): AsyncContext | undefined {
    for (const subscriber of this.thread.subscribers.running) {
      const asyncContext = readAsyncContext(this.thread.state, subscriber);
      if (asyncContext) return asyncContext;
    }
    return undefined;
  }

  /** Takes the stack. Undefined when the call is no subscriber's concern, or the callback has too many. */
  #callFor(wrapped: WrappedApi, firstArgument: unknown, startedAt: number): OpenCall | undefined {
    const { thread } = this;
    if (this.#calls.length === 0) thread.requests.dropClosed(REQUESTS_CHECKED_FOR_CLOSE);
    const asyncContext = this.#firstAsyncContext();
    if (!asyncContext) return undefined;
    const stack = callerStack(wrapped);
    const isToStdio = isStdio(wrapped, firstArgument);
    // The rules treat calls differently by these, so such calls are never added up.
    const differences = [isToStdio, thread.suppression.current(), asyncContext.identity?.job];
    const stackId = differences.reduce<number>(
      (id, each) => mix(id, each ? 1 : 0),
      hashStack(stack, wrapped.name),
    );
    const same = this.#byStack.get(stackId);
    const isSameSubscriber = same?.snapshot.asyncContexts[0]?.subscriberId === asyncContext.subscriberId;
    if ((isSameSubscriber && !this.keepsEqualStacksApart) || this.#calls.length === MAX_CALLS) return same;

    thread.lifecycle.noteClosedServers(startedAt);
    const call: OpenCall = {
      api: wrapped.api,
      stack,
      stackId,
      snapshot: takeSnapshot(thread.state),
      isStdio: isToStdio,
      sentEarlyFor: [],
      startedAt,
      endedAt: startedAt,
      calls: 0,
      durationMs: 0,
      longestMs: 0,
      waitMs: 0,
      tally: { count: 0, totalMs: 0, maxMs: 0, estimated: false },
      paths: [],
    };
    this.#calls.push(call);
    this.#byStack.set(stackId, call);
    return call;
  }
}
