import { shortestStallMs } from '../settings';
import { now, runDetached, setImmediate, setTimeout } from '../util/runtime';
import type { Thread } from './thread';
import type { Requests } from './thread/requests';
import { type Callback, isLong, type Turn } from './turn';

// Each callback holds on to its request's scopes.
const MAX_CALLBACKS = 2000;
// A pool's worker can run task after task without letting its event loop turn.
const MAX_UNFINISHED_TURNS = 250;
const POLL_MS = 2;
const LONGEST_WAIT_MS = 2000;

type Seen = Omit<Callback, 'startedAt' | 'endedAt' | 'queued'>;

/** Adds the times to a callback that ends now or is still running. Undefined if nothing was recorded of it. */
export function callbackOf(seen: Seen, requests?: Requests): Callback | undefined {
  const { calls, probes } = seen;
  const probedSince = probes[0] ? probes[0].at - probes[0].interval.busyMs : Infinity;
  const startedAt = Math.min(calls[0]?.startedAt ?? Infinity, probedSince);
  if (startedAt === Infinity) return undefined;
  return { ...seen, startedAt, endedAt: now(), queued: isLong(seen) ? requests?.countQueued() : undefined };
}

/** Collects the callbacks of the running turn, and hands the turn to the subscribers when all is known of it. */
export class TurnRecorder {
  #callbacks: Callback[] = [];
  /** Counting queued requests takes a few more turns, in which Node also tells of any garbage collection. */
  readonly #unfinished: Turn[] = [];

  constructor(private readonly thread: Thread) {}

  /** When the oldest callback that has not been handed over began. */
  get oldestAt(): number {
    return (this.#unfinished[0] ?? this.#callbacks[0])?.startedAt ?? Infinity;
  }

  add(callback: Callback): void {
    // Cheap calls have nothing to do with the rest of their turn.
    if (!isLong(callback))
      return this.thread.subscribers.submit({ startedAt: callback.startedAt, callbacks: [callback] });
    this.thread.subscribers.forEach((subscriber) => subscriber.onLongCallback(callback));
    const count = this.#callbacks.push(callback);
    if (count === 1) runDetached(() => setImmediate(this.close));
    else if (count === MAX_CALLBACKS) this.close();
  }

  /** Ends the running turn. Called at any sign that the event loop has turned. */
  readonly close = (): void => {
    // The poll does this too, but a fault could end the poll.
    this.#handOverFinished();
    const callbacks = this.#callbacks;
    const [first] = callbacks;
    if (!first) return;
    this.#callbacks = [];
    const spanMs = (callbacks.at(-1) as Callback).endedAt - first.startedAt;
    const mayStall = this.thread.subscribers.running.some(
      ({ settings }) => spanMs >= shortestStallMs(settings),
    );
    if (!mayStall && callbacks.every(({ calls, sampling }) => calls.length === 0 && !sampling)) return;
    const count = this.#unfinished.push({ startedAt: first.startedAt, callbacks });
    if (count === 1) runDetached(() => setImmediate(this.#poll));
    else if (count > MAX_UNFINISHED_TURNS) this.#handOverOldest();
  };

  /** Hands over the unfinished turns as they are, because the event loop will not turn again. */
  handOverAll(): void {
    this.thread.hangClaims.settle();
    while (this.#unfinished.length > 0) this.#handOverOldest();
  }

  readonly #poll = (): void => {
    this.#handOverFinished();
    if (this.#unfinished.length > 0) setTimeout(this.#poll, POLL_MS);
  };

  #handOverFinished(): void {
    while (this.#unfinished[0] && this.#isFinished(this.#unfinished[0])) this.#handOverOldest();
  }

  #isFinished({ callbacks }: Turn): boolean {
    const { queued, endedAt } = callbacks.at(-1) as Callback;
    const isCounted = queued?.counter.readUntil !== undefined || now() - endedAt > LONGEST_WAIT_MS;
    return isCounted && this.thread.hangClaims.settle();
  }

  #handOverOldest(): void {
    const turn = this.#unfinished.shift() as Turn;
    this.thread.subscribers.submit({ ...turn, gc: this.thread.gc.read() });
  }
}
