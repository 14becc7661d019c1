const DECAY_MS = 1000;

/** How many calls there were lately: between one and two seconds' worth, while they keep coming. */
export class RecentCount {
  value = 0;
  #sinceDecay = 0;
  #decayAt = 0.0;

  add(calls: number): void {
    this.value += calls;
    this.#sinceDecay += calls;
  }

  /** Whether a decay was due. */
  decay(at: number): boolean {
    if (at < this.#decayAt) return false;
    const wasIdle = at >= this.#decayAt + DECAY_MS;
    this.value = wasIdle ? 0 : Math.min(this.value >> 1, this.#sinceDecay);
    this.#sinceDecay = 0;
    this.#decayAt = at + DECAY_MS;
    return true;
  }
}
