import { type Client, type Event, type EventHint, uuid4 } from '@sentry/core';
import { engine } from '../../engine';
import { clearTimeout, now, setTimeout } from '../../util/runtime';
import { describeError } from '../../util/text';
import { runInContext, type ScopeContext, type Scopes } from './scopes';

const INTENDED = Symbol('intended fingerprint and level');
type OwnHint = EventHint & { [INTENDED]?: Pick<Event, 'fingerprint' | 'level'> };

// The client and its transport each have room for 64 events, and the app's errors need most of it.
const MAX_IN_FLIGHT = 8;
const MAX_QUEUED = 1000;
const MAX_WAIT_MS = 60_000;
const RETRY_MS = 10;
const HOLD_PROCESS_MS = 1000;

export function isOwnHint(hint: OwnHint | undefined): boolean {
  return hint?.[INTENDED] !== undefined;
}

/** Sends events through the client, a few at a time. */
export class Outbox {
  #queue: { event: Event; context: ScopeContext; queuedAt: number }[] = [];
  readonly #inTransport = new Set<Event>();
  readonly #unsubscribe: (() => void)[];
  #capturedAt = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Client,
    /** Undefined when the client's cannot be found; another version's would break it. */
    private readonly scopes: Scopes | undefined,
    private readonly explain: (message: string) => void,
  ) {
    // Runs after Dedupe, and after a scope's fingerprint and level were applied.
    client.addEventProcessor((event, hint: OwnHint) => Object.assign(event, hint[INTENDED]));
    this.#unsubscribe = [
      client.on('beforeSendEvent', (event, hint) => void (isOwnHint(hint) && this.#inTransport.add(event))),
      client.on('afterSendEvent', (event) => void (this.#inTransport.delete(event) && this.#pump())),
    ];
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  add(event: Event, context: ScopeContext): void {
    if (this.#queue.length < MAX_QUEUED) this.#queue.push({ event, context, queuedAt: now() });
    else this.explain(`${MAX_QUEUED} events are waiting for Sentry; dropped one more.`);
    this.#pump();
  }

  readonly #pump = (): void => {
    clearTimeout(this.#retry);
    engine().runAsOwnWork(() => {
      for (let [next] = this.#queue; next; [next] = this.#queue) {
        const isStale = now() - next.queuedAt > MAX_WAIT_MS;
        if (!isStale && this.#inFlight() >= MAX_IN_FLIGHT) break;
        this.#queue.shift();
        if (isStale) this.explain(`Dropped an event that waited ${MAX_WAIT_MS / 1000} s for Sentry.`);
        else this.#capture(next.event, next.context);
      }
      // The client says when it has sent an event, but not when it has dropped one.
      if (this.isEmpty) return;
      this.#retry = setTimeout(this.#pump, this.#inTransport.size >= MAX_IN_FLIGHT ? 1000 : RETRY_MS);
      // A script waits a little for its events, but not for a client that is stuck.
      if (now() - this.#capturedAt > HOLD_PROCESS_MS) this.#retry.unref();
    });
  };

  close(): void {
    clearTimeout(this.#retry);
    this.#queue = [];
    this.#unsubscribe.forEach((unsubscribe) => unsubscribe());
  }

  #inFlight(): number {
    return (
      this.#inTransport.size + ((this.client as unknown as { _numProcessing?: number })._numProcessing ?? 0)
    );
  }

  #capture(event: Event, context: ScopeContext): void {
    this.#capturedAt = now();
    const { fingerprint = [], level } = event;
    const hint: OwnHint = { [INTENDED]: { fingerprint, level } };
    // Dedupe would drop a site's repeat, so it gets to see a fingerprint that is like no other.
    const unique = { ...event, fingerprint: [...fingerprint, uuid4()] };
    try {
      if (!this.scopes) this.client.captureEvent(unique, hint);
      else runInContext(this.scopes, context, () => this.client.captureEvent(unique, hint, context.scope));
    } catch (error) {
      this.explain(`Capturing an event failed: ${describeError(error)}`);
    }
  }
}
