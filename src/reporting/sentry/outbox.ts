import {
  type Client,
  type Event,
  type EventHint,
  disabledUntil,
  type RateLimits,
  updateRateLimits,
} from '@sentry/core';
import { blockingMonitor } from '../../blocking-monitor';
import type { ScopeContext } from '../../recording/probe/sentry-reader';
import { guard } from '../../util/guard';
import { now, setImmediate, setTimeout } from '../../util/runtime';
import { describeError } from '../../util/text';
import { endpointOf } from './endpoint';
import { intendedFields } from './hint';
import { runInContext, type Scopes } from './scopes';
import { countProcessing, patchProcessors } from './sdk-internals';
import { Unanswered } from './unanswered';

interface Outgoing {
  event: Event;
  hint: EventHint;
  context: ScopeContext;
}

// The client and its transport each have room for 64 events, and the app's errors need most of it.
const MAX_IN_FLIGHT = 8;
// Events that wait for the client are dropped past either of these two.
const MAX_QUEUED = 1000;
const MAX_WAIT_MS = 60_000;
const RETRY_MS = 10;
const HOLD_PROCESS_MS = 1000;
const REST_AFTER_SILENCE_MS = 10_000;

/** Sends events through the client, a few at a time. */
export class Outbox {
  /** Until when, since the epoch, Sentry has told the client to send no errors. */
  readonly rateLimit = { until: 0 };
  #queue: (Outgoing & { queuedAt: number })[] = [];
  readonly #inTransport = new Set<Event>();
  readonly #unsubscribe: (() => void)[];
  #unanswered: Unanswered | undefined;
  /** The resolvers of the flushes that wait for the queue to empty. */
  #waiters: ((isEmptied: boolean) => void)[] = [];
  #giveUps = 0;
  #rateLimits: RateLimits = {};
  #capturedAt = -Infinity;
  #restsUntil = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Client,
    /** Undefined when the client's own scopes cannot be found, since another SDK version's would break it. */
    private readonly scopes: Scopes | undefined,
    private readonly explain: (message: string) => void,
  ) {
    this.#unsubscribe = [
      client.on(
        'beforeSendEvent',
        guard((event, hint) => void (intendedFields(hint) && this.#inTransport.add(event))),
      ),
      client.on(
        'afterSendEvent',
        guard((event, response) => {
          if (response) this.#rateLimits = updateRateLimits(this.#rateLimits, response);
          this.rateLimit.until = disabledUntil(this.#rateLimits, 'error');
          if (this.#inTransport.delete(event)) this.#pump();
        }),
      ),
    ];
  }

  /** How many times unanswered requests have been given up. */
  get giveUps(): number {
    return this.#giveUps;
  }

  /** One of our events may still be waiting, or with the client. */
  get isSending(): boolean {
    return this.#queue.length + this.#inTransport.size > 0 || now() - this.#capturedAt < HOLD_PROCESS_MS;
  }

  add(outgoing: Outgoing): void {
    if (this.#queue.length < MAX_QUEUED) this.#queue.push({ ...outgoing, queuedAt: now() });
    else this.explain(`${MAX_QUEUED} events are waiting for Sentry; dropped one more.`);
    this.#pump();
  }

  /** Resolves to whether the client has been given every event. The wait does not keep the process alive. */
  whenEmptied(): Promise<boolean> {
    if (this.#queue.length === 0 || now() < this.#restsUntil)
      return Promise.resolve(this.#queue.length === 0);
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** Called when the process has run out of work. Says whether giving up gives the event loop another turn. */
  giveUp(): boolean {
    if (this.#unanswered?.giveUpOverdue()) return true;
    if (this.#waiters.length === 0) return false;
    // Without an answer, the process would end in the middle of the app's `await Sentry.flush()`.
    this.#tellWaiters(false);
    setImmediate(() => undefined);
    return true;
  }

  close(): void {
    this.#retry?.close();
    this.#queue = [];
    this.#unsubscribe.forEach((unsubscribe) => unsubscribe());
    this.#unanswered?.stop();
    this.#tellWaiters(false);
  }

  readonly #pump = (): void => {
    this.#retry?.close();
    blockingMonitor().suppression.runOwnWork(() => {
      const isResting = now() < this.#restsUntil;
      while (this.#queue[0] && !isResting) {
        const next = this.#queue[0];
        const isStale = now() - next.queuedAt > MAX_WAIT_MS;
        if (!isStale && this.#inFlight() >= MAX_IN_FLIGHT) break;
        this.#queue.shift();
        if (isStale) this.explain(`Dropped an event that waited ${MAX_WAIT_MS / 1000} s for Sentry.`);
        else this.#capture(next);
      }
      // The client says when it has sent an event, but not when it has dropped one.
      if (this.#queue.length === 0) return this.#tellWaiters(true);
      const isStuck = isResting || this.#inTransport.size >= MAX_IN_FLIGHT;
      this.#retry = setTimeout(this.#pump, isStuck ? 1000 : RETRY_MS);
      // A script waits a little for its events, but not for a client that is stuck.
      if (now() - this.#capturedAt > HOLD_PROCESS_MS) this.#retry.unref();
    });
  };

  // A field, since a closure made in `#capture` would keep that event's scopes alive.
  readonly #rest = (): void => {
    this.#restsUntil = now() + REST_AFTER_SILENCE_MS;
    this.#giveUps++;
    this.#tellWaiters(false);
  };

  #tellWaiters(isEmptied: boolean): void {
    for (const tell of this.#waiters.splice(0)) tell(isEmptied);
  }

  #inFlight(): number {
    return this.#inTransport.size + countProcessing(this.client);
  }

  #capture({ event, hint, context }: Outgoing): void {
    const { client, scopes } = this;
    this.#capturedAt = now();
    try {
      const endpoint = endpointOf(client);
      if (endpoint && URL.canParse(endpoint)) this.#unanswered ??= new Unanswered(endpoint, this.#rest);
      patchProcessors(client, blockingMonitor().suppression.runOwnStep);
      if (!scopes) client.captureEvent(event, hint);
      else runInContext(scopes, context, () => client.captureEvent(event, hint, context.scope));
    } catch (error) {
      this.explain(`Capturing an event failed: ${describeError(error)}`);
    }
  }
}
