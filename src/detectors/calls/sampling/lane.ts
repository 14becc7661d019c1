import { RecentCount } from './recent-count';

const EXACT_CALLS = 100;

// Not `Math.random`: apps seed and mock it.
let randomState = 0x2545f491;
function random(): number {
  randomState ^= randomState << 13;
  randomState ^= randomState >>> 17;
  randomState ^= randomState << 5;
  return (randomState >>> 0) / 2 ** 32;
}

/** Samples one kind of call. The interval grows with the count, which keeps the count's error small. */
export class Lane {
  readonly #recent = new RecentCount();
  #skipped = 0;
  #countdown = 0;

  /** How many calls this one is to stand for; 0 to skip it. */
  weigh(at: number): number {
    if (this.#recent.decay(at)) this.#forgetBurst();
    this.#recent.add(1);
    if (--this.#countdown > 0) {
      this.#skipped++;
      return 0;
    }
    const weight = this.#skipped + 1;
    this.#skipped = 0;
    // Random, so that no call site in a regular pattern is always missed.
    const interval = this.#recent.value / EXACT_CALLS;
    this.#countdown = interval <= 1 ? 0 : Math.round(interval * (0.5 + random()));
    return weight;
  }

  /** Takes the next call, and more of those after it. */
  refund(): void {
    this.#recent.value >>= 1;
    this.#countdown = 0;
  }

  /** What a burst left behind is not to hide the trickle after it, nor be counted to it. */
  #forgetBurst(): void {
    const longestInterval = Math.floor((3 * this.#recent.value) / EXACT_CALLS);
    this.#countdown = Math.min(this.#countdown, longestInterval);
    this.#skipped = Math.min(this.#skipped, longestInterval);
  }
}
