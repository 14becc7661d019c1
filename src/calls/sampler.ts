// A stack costs many times what `existsSync` does, so a hot API gets one for only some of its cheap calls.

const EXACT_CALLS = 100;
const DECAY_MS = 1000;

// Not `Math.random`: apps seed and mock it.
let randomState = 0x2545f491;
function random(): number {
  randomState ^= randomState << 13;
  randomState ^= randomState >>> 17;
  randomState ^= randomState << 5;
  return (randomState >>> 0) / 2 ** 32;
}

/** Samples one kind of call. The interval grows with the count, which keeps the count's error small. */
class Lane {
  recent = 0;
  sinceDecay = 0;
  skipped = 0;
  countdown = 0;
  decayAt = 0.0;

  weigh(at: number): number {
    if (at >= this.decayAt) this.#decay(at);
    this.recent++;
    this.sinceDecay++;
    if (--this.countdown > 0) {
      this.skipped++;
      return 0;
    }
    const weight = this.skipped + 1;
    this.skipped = 0;
    // Random, so that no call site in a regular pattern is always missed.
    const interval = this.recent / EXACT_CALLS;
    this.countdown = interval <= 1 ? 0 : Math.round(interval * (0.5 + random()));
    return weight;
  }

  #decay(at: number): void {
    const wasIdle = at >= this.decayAt + DECAY_MS;
    this.recent = wasIdle ? 0 : Math.min(this.recent >> 1, this.sinceDecay);
    this.sinceDecay = 0;
    // What a burst left behind is not to hide the trickle after it, nor be counted to it.
    const longestInterval = Math.floor((3 * this.recent) / EXACT_CALLS);
    this.countdown = Math.min(this.countdown, longestInterval);
    this.skipped = Math.min(this.skipped, longestInterval);
    this.decayAt = at + DECAY_MS;
  }
}

/** Tells most first arguments apart without keeping them. Reading a string's characters can be slow. */
function sketchOf(argument: unknown): number {
  return typeof argument === 'string' ? argument.length : typeof argument === 'number' ? argument | 0 : 0;
}

/**
 * Calls that probably come from another site than the call before have budgets of their own, so that a hot
 * loop cannot hide a site that runs once per request: those at either end of a callback's calls, and those
 * with a different first argument.
 */
export class Sampler {
  readonly #atEdge = new Lane();
  readonly #newArgument = new Lane();
  readonly #repeat = new Lane();
  #lane = this.#atEdge;
  #callbackId = -1;
  #callsInCallback = 0;
  #callsInLastCallback = 0;
  #sketch = 0;

  /** How many calls this one is to stand for; 0 to skip it. */
  weigh(at: number, callbackId: number, firstArgument: unknown): number {
    if (callbackId !== this.#callbackId) {
      this.#callbackId = callbackId;
      this.#callsInLastCallback = this.#callsInCallback;
      this.#callsInCallback = 0;
    }
    const position = ++this.#callsInCallback;
    const sketch = sketchOf(firstArgument);
    if (position === 1 || position === this.#callsInLastCallback) this.#lane = this.#atEdge;
    else this.#lane = sketch === this.#sketch ? this.#repeat : this.#newArgument;
    this.#sketch = sketch;
    return this.#lane.weigh(at);
  }

  /** The last call was the loader's or showed a new site, so it does not count against the budget. */
  refund(): void {
    this.#lane.recent >>= 1;
    this.#lane.countdown = 0;
  }
}
