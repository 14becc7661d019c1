import { MINUTE_MS, STARVED_MS } from '../../harm';
import { sum } from '../../util/lists';

/** The thread's clock and its running totals, at one moment. */
export interface Clocks {
  readonly at: number;
  readonly idleMs: number;
  readonly frozenMs: number;
  readonly cpuWaitMs: number;
}

interface Wait {
  readonly from: Clocks;
  /** The loop has looked for I/O since then, and the item was still waiting. */
  stillWaitingAt: number;
  waitMs: number;
}

/** The long waits in one of the pool's queues. One item in the queue is timed at a time. */
export class Waits {
  #running: Wait | undefined;
  #ended: Wait[] = [];

  constructor(private readonly thresholdMs: () => number) {}

  /** Since when the timed item has waited. Undefined while there is none. */
  get since(): number | undefined {
    return this.#running?.from.at;
  }

  get firstAt(): number | undefined {
    return (this.#ended[0] ?? this.#running)?.from.at;
  }

  /** The waits that reached the threshold, with the one that is still going on. */
  get longMs(): number[] {
    const waitsMs = [...this.#ended, this.#running].map((wait) => wait?.waitMs ?? 0);
    return waitsMs.filter((waitMs) => waitMs >= this.thresholdMs());
  }

  get isIssue(): boolean {
    return this.firstAt !== undefined && sum(this.longMs, Number) >= STARVED_MS;
  }

  begin(from: Clocks): void {
    this.#running = { from, stillWaitingAt: from.at, waitMs: 0 };
  }

  /** A held loop or a lack of CPU delays the item's callback too, so only time in which that could have run counts. */
  measure(clocks: Clocks, stillWaitingAt = 0): void {
    const wait = this.#running;
    if (!wait) return;
    const { from } = wait;
    wait.stillWaitingAt = Math.max(wait.stillWaitingAt, stillWaitingAt);
    const couldRunMs = Math.max(clocks.idleMs - from.idleMs, wait.stillWaitingAt - from.at);
    wait.waitMs = couldRunMs - Math.max(clocks.frozenMs - from.frozenMs, clocks.cpuWaitMs - from.cpuWaitMs);
  }

  /** Ends the wait at its last measure, and says whether it was long. */
  end(): boolean {
    const wait = this.#running;
    this.#running = undefined;
    if (!wait || wait.waitMs < this.thresholdMs()) return false;
    this.#ended.push(wait);
    return true;
  }

  /** Keeps only the waits that ended in the minute before `at`. */
  forgetOld(at: number): void {
    if (this.#ended.length > 0)
      this.#ended = this.#ended.filter(({ from, waitMs }) => at - from.at - waitMs < MINUTE_MS);
  }

  clear(): void {
    this.#running = undefined;
    this.#ended = [];
  }
}
