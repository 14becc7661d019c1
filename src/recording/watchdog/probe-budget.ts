import { SHORTEST_CALLBACK_MS } from '../../harm';

// A saturated server is sampled closely this many times, and then once for each refill. Between those, it is sampled
// only as often as its heartbeat.
const BURST = 400;
const REFILL_MS = 50;
const QUICK_CALLBACK_COST = 8;

/**
 * A server at its limit has long turns all the time, and sampling them closely would slow it further. When this
 * is spent, it is sampled only as often as its heartbeat would come, which still finds any long callback.
 */
export class ProbeBudget {
  #credit = BURST;
  #spentAt = 0;

  /** Called at the end of a sampled callback. Says whether probes can go on at their full rate. */
  spend(at: number, samples: number, sampledMs: number, thresholdMs: number): boolean {
    const isQuick = 2 * sampledMs < SHORTEST_CALLBACK_MS;
    const cost = sampledMs >= thresholdMs / 2 ? 0 : isQuick ? QUICK_CALLBACK_COST : samples;
    this.#credit = Math.max(0, Math.min(BURST, this.#credit + (at - this.#spentAt) / REFILL_MS) - cost);
    this.#spentAt = at;
    return this.#credit > 0;
  }
}
