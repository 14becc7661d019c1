// A stack costs many times what `existsSync` does, so a hot API gets one for only some of its quick calls.

/** The calls that a sampled one stands for, itself included. */
export interface Sample {
  count: number;
  totalMs: number;
  /** How many of them were in the running callback. */
  inCallback: number;
}

// A stack takes about 20 µs and its record up to 50 more, so this is 1 to 3% of the time after the burst.
const BURST = 200;
const STACKS_PER_MS = 0.5;
// Each time the budget is overdrawn by this many stacks more, the gap between two samples doubles.
const DOUBLING_DEBT = 8;

// Not `Math.random`: apps seed and mock it.
let randomState = 0x2545f491;
function random(): number {
  randomState ^= randomState << 13;
  randomState ^= randomState >>> 17;
  randomState ^= randomState << 5;
  return (randomState >>> 0) / 2 ** 32;
}

/** Takes every call while it can afford to, and then fewer and fewer, at random. */
class Budget {
  #left = BURST;
  #spentAt = 0;
  #repaidAt = 0;
  #toSkip = 0;
  #count = 0;
  #totalMs = 0;

  take(at: number, durationMs: number, position: number): Sample | undefined {
    this.#count++;
    this.#totalMs += durationMs;
    if (this.#toSkip-- > 0 && at < this.#repaidAt) return undefined;
    return this.#spend(at, durationMs, position);
  }

  refund(): void {
    this.#left = Math.min(BURST, this.#left + 2);
    this.#toSkip = 0;
  }

  #spend(at: number, durationMs: number, position: number): Sample {
    // What a burst left behind is not to be counted to a call that comes long after it.
    const [count, totalMs] = at < this.#repaidAt + 1000 ? [this.#count, this.#totalMs] : [1, durationMs];
    this.#left = Math.min(BURST, this.#left + (at - this.#spentAt) * STACKS_PER_MS) - 1;
    const debt = Math.max(0, -this.#left);
    this.#spentAt = at;
    this.#repaidAt = at + debt / STACKS_PER_MS;
    this.#toSkip = Math.floor(random() * 2 * (2 ** (debt / DOUBLING_DEBT) - 1));
    this.#count = this.#totalMs = 0;
    return { count, totalMs, inCallback: Math.min(count, position) };
  }
}

/** Chooses among one API's calls. A callback's first has a budget of its own, so a hot loop cannot use it up. */
export class Sampler {
  readonly #first = new Budget();
  readonly #rest = new Budget();
  #callbackId = 0;
  #position = 0;

  /** Undefined for a call that is passed over. */
  take(at: number, durationMs: number, callbackId: number): Sample | undefined {
    if (callbackId === this.#callbackId) return this.#rest.take(at, durationMs, this.#position++);
    this.#callbackId = callbackId;
    this.#position = 1;
    return this.#first.take(at, durationMs, 1);
  }

  /** For a sample that showed new code, or only the module loader: more of that may follow. */
  refund(): void {
    (this.#position > 1 ? this.#rest : this.#first).refund();
  }
}
