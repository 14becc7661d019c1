import { isCheap } from '../harm';
import { sum } from '../util/lists';
import { now, runDetached, setImmediate } from '../util/runtime';
import type { Monitors } from '../recording/subscribers';
import type { Requests } from '../recording/thread/requests';
import type { Callback } from '../recording/turn';

// Each holds on to its request's scopes.
const MAX_CALLBACKS = 2000;

type Seen = Pick<Callback, 'id' | 'calls' | 'samples' | 'unseenBeforeMs' | 'earlySends'>;

/** For a callback that ends now, or is still running. Undefined if nothing was recorded of it. */
export function callbackOf(seen: Seen, requests?: Requests): Callback | undefined {
  const { calls, samples } = seen;
  const sampledSince = samples[0] ? samples[0].at - samples[0].heldMs : Infinity;
  const startedAt = Math.min(calls[0]?.startedAt ?? Infinity, sampledSince);
  if (startedAt === Infinity) return undefined;
  const callMs = sum(calls, ({ durationMs }) => durationMs);
  const heldMs = samples[0] ? sum(samples, (sample) => sample.heldMs) : now() - startedAt;
  const queued = samples[0] || !isCheap(callMs) ? requests?.countQueued() : undefined;
  return { ...seen, startedAt, heldMs: Math.max(heldMs, callMs), queued };
}

/** Collects the callbacks of the running turn, and hands them to the monitors when it is over. */
export class TurnLog {
  #callbacks: Callback[] = [];

  constructor(private readonly monitors: Monitors) {}

  get openSince(): number {
    return this.#callbacks[0]?.startedAt ?? Infinity;
  }

  add(callback: Callback): void {
    // Cheap calls have nothing to do with the rest of their turn.
    if (!callback.queued)
      return this.monitors.submit({ startedAt: callback.startedAt, callbacks: [callback] });
    this.monitors.forEach(({ pipeline }) => pipeline.observeKnownSites(callback));
    const count = this.#callbacks.push(callback);
    if (count === 1) runDetached(() => setImmediate(this.close));
    else if (count === MAX_CALLBACKS) this.close();
  }

  /** For any sign that the loop has turned. */
  readonly close = (): void => {
    const [callbacks, startedAt] = [this.#callbacks, this.openSince];
    if (callbacks.length === 0) return;
    this.#callbacks = [];
    const heldMs = sum(callbacks, (each) => each.heldMs + (each === callbacks[0] ? 0 : each.unseenBeforeMs));
    const mayStall = this.monitors.running.some(({ shortestStallMs }) => heldMs >= shortestStallMs);
    if (mayStall || callbacks.some(({ calls }) => calls.length > 0))
      this.monitors.submit({ startedAt, callbacks });
  };
}
