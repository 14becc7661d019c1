import type { CpuWait } from '../thread/cpu-wait';

// Reading the total takes about 10 µs, so a loop of quick calls shares one reading for this long.
const FRESH_MS = 2;
const MAX_READS = 3;
const WATCHED_AFTER_SLOW_CALL = 8;

/** Measures how long one call waited for a CPU, to within a few milliseconds. Runs inside wrappers. */
export class CallWait {
  #readAt = -Infinity;
  #totalMs = 0;
  #callsToWatch = 0;

  constructor(
    private readonly total: Pick<CpuWait, 'read' | 'lastMs'>,
    private readonly now: () => number,
  ) {}

  /**
   * Called before each call. Gives the time at which it starts. A call that is expected to be brief makes do
   * with the heartbeat's last reading, and so may be given a wait from just before it.
   */
  begin(isExpectedBrief: boolean): number {
    const at = this.now();
    if (at - this.#readAt < FRESH_MS) return at;
    if (!isExpectedBrief || this.#callsToWatch-- > 0) return this.#read(at);
    this.#totalMs = this.total.lastMs;
    return at;
  }

  /** Called after a slow call. Gives how long the call waited for a CPU. */
  end(startedAt: number, endedAt: number): number {
    const beforeMs = this.#totalMs;
    const sinceEndMs = this.#read(endedAt) - endedAt;
    this.#callsToWatch = WATCHED_AFTER_SLOW_CALL;
    return Math.max(0, Math.min(endedAt - startedAt, this.#totalMs - beforeMs - sinceEndMs));
  }

  /** A thread that loses its CPU during a read cannot tell whether the total has that wait, so it reads again. */
  #read(from: number): number {
    let at = from;
    for (let reads = 1; ; reads++) {
      this.#totalMs = this.total.read();
      this.#readAt = this.now();
      if (this.#readAt - at < FRESH_MS || reads === MAX_READS) return this.#readAt;
      at = this.#readAt;
    }
  }
}
