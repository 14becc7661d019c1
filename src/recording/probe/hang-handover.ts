// Hands a long call or callback to the watchdog as plain data. The watchdog decides whether it is a hang.
import { BroadcastChannel, MessagePort } from 'node:worker_threads';
import { apply, loadFlag, newSharedInteger, now } from './built-ins';
import type { Named } from './call-clock';
import type { ProbeSample, CallbackSamples } from './callback-samples';
import { type AsyncContext, readAsyncContext, readActivity, type Activity } from './snapshot';
import type { StackCopy } from './stack-copy';
import { readStackFormatter, type StackFormatter } from './stack-formatter';
import {
  CLAIM,
  type HangClaim,
  type HangWatch,
  type ThreadState,
  type SubscriberState,
} from './thread-state';

interface RunningCall {
  cause: 'call';
  api: Named;
  stack: StackCopy;
  startedAt: number;
  activity: Activity;
}

interface RunningCallback {
  cause: 'stall';
  samples: readonly ProbeSample[];
}

export interface HangNotice<Plan = object> {
  plan: Plan;
  claim: HangClaim;
  /** On the watched thread's clock. */
  postedAt: number;
  running: RunningCall | RunningCallback;
  /** Their handles are what `describeContext` gave. Another subscriber's entry is undefined. */
  asyncContexts: (AsyncContext | undefined)[];
  /** What `describeReporter` gave. */
  reporter: object | undefined;
  formatter: StackFormatter;
}

export const postToPort = MessagePort.prototype.postMessage;
export const postToChannel = BroadcastChannel.prototype.postMessage;

// A callback that the watchdog has not accepted is offered again each time it has grown by this factor.
const OFFERED_AGAIN_AT = 1.05;

const isOffered = (claim: HangClaim | undefined): boolean => !claim || loadFlag(claim, 0) === CLAIM.offered;

/** `key` stands in for the request, which cannot cross threads. */
function describeAsyncContext(
  { id, reader }: SubscriberState,
  asyncContext: AsyncContext,
  key: number,
): AsyncContext | undefined {
  const { subscriberId, handle, identity, requestEndedAt } = asyncContext;
  if (subscriberId !== id) return undefined;
  return {
    subscriberId,
    handle: reader.describeContext?.(handle),
    identity: identity && {
      request: identity.request === undefined ? undefined : key,
      job: identity.job && {},
      isSpan: identity.isSpan,
      isAnswering: identity.isAnswering,
    },
    requestEndedAt,
  };
}

export class HangHandover {
  /** The way to the watchdog, with the one of the two functions above that fits it. Undefined while there is none. */
  link: { port: object; post: (message: unknown) => void } | undefined;
  /** How old the running callback was when it was last offered. */
  #offeredAtAgeMs = 0;

  constructor(private readonly thread: ThreadState) {}

  /** `elapsedMs` is left out for a call that is about to start, and in which no probe will be able to land. */
  offerCall(api: Named, stack: StackCopy, elapsedMs?: number): void {
    const { thread } = this;
    for (let index = 0; this.link && index < thread.subscribers.length; index++) {
      const subscriber = thread.subscribers[index] as SubscriberState;
      const { hangs } = subscriber;
      if (!hangs || hangs.claims.call || !isOffered(hangs.claims.stall)) continue;
      if (elapsedMs !== undefined && elapsedMs < hangs.thresholdMs / 2) continue;
      const asyncContext = readAsyncContext(thread, subscriber);
      if (!asyncContext) continue;
      const startedAt = now() - (elapsedMs ?? 0);
      const call: RunningCall = { cause: 'call', api, stack, startedAt, activity: readActivity(thread) };
      this.#post(subscriber, hangs, call, [asyncContext]);
    }
  }

  /** Posts the running callback if it is old enough. It has lasted `ageMs`, the last `callMs` of them in a call. */
  offerCallback({ samples, table }: CallbackSamples, ageMs: number, callMs: number): void {
    if (ageMs < this.#offeredAtAgeMs * OFFERED_AGAIN_AT) return;
    // A call that makes up most of its callback is offered by itself.
    if (callMs >= ageMs / 2) return;
    const { subscribers } = this.thread;
    for (let index = 0; this.link && index < subscribers.length; index++) {
      const subscriber = subscribers[index] as SubscriberState;
      const { hangs } = subscriber;
      if (!hangs || ageMs < hangs.thresholdMs || !isOffered(hangs.claims.stall)) continue;
      this.#offeredAtAgeMs = ageMs;
      this.#post(subscriber, hangs, { cause: 'stall', samples }, table.asyncContexts);
    }
  }

  endCallback(): void {
    this.#offeredAtAgeMs = 0;
  }

  #post(
    subscriber: SubscriberState,
    { plan, claims }: HangWatch,
    running: HangNotice['running'],
    kept: readonly AsyncContext[],
  ): void {
    const claim = claims[running.cause] ?? newSharedInteger();
    claims[running.cause] = claim;
    const asyncContexts: HangNotice['asyncContexts'] = [];
    for (let index = 0; index < kept.length; index++)
      asyncContexts[index] = describeAsyncContext(subscriber, kept[index] as AsyncContext, index);
    const notice: HangNotice = {
      plan,
      claim,
      postedAt: now(),
      running,
      asyncContexts,
      reporter: subscriber.reader.describeReporter?.(),
      formatter: readStackFormatter(),
    };
    if (this.link) apply(this.link.post, this.link.port, [notice]);
  }
}
