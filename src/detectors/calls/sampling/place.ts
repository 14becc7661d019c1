const MAX_UNREPORTED_SHARE = 0.02;
const MAX_UNREPORTED_MS = 250;
const IDLE_MS = 2000;

/**
 * The sampled calls that have the same frames up to the call site. Reading those costs a small part of a
 * whole report, so a hot place's calls are added up for its next one. A rare place's are all reported.
 */
export class Place {
  #sinceIdle = 0;
  #unreported = 0;
  #reportedAt = -Infinity;

  /** Counts `calls` more. Gives how many to report now, which may be none. */
  weigh(at: number, calls: number): number {
    const waitedMs = at - this.#reportedAt;
    // What a burst left behind is not to be counted to a later call.
    if (waitedMs >= IDLE_MS) this.#sinceIdle = this.#unreported = 0;
    this.#sinceIdle += calls;
    const weight = (this.#unreported += calls);
    if (weight < this.#sinceIdle * MAX_UNREPORTED_SHARE && waitedMs < MAX_UNREPORTED_MS) return 0;
    this.#unreported = 0;
    this.#reportedAt = at;
    return weight;
  }
}
