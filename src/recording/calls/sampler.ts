// A stack costs many times what `existsSync` does, so only some callbacks have their cheap calls captured.
import { random } from '../../util/random';

const BURST = 50;
const REFILL_MS = 1000;
// The mean number of callbacks from one sample to the next grows with the debt, up to this.
const LONGEST_GAP = 96;
const STACKS_PER_SAMPLE = 10;
const QUIET_MS = 1000;

/** Chooses among the callbacks whose first call is to one API: all while it can afford to, then fewer, at random. */
export class Sampler {
  #credit = BURST;
  #spentAt = 0;
  #askedAt = 0;
  #toSkip = 0;
  #skipped = 0;

  get isInDebt(): boolean {
    return this.#credit < 0;
  }

  /** How many callbacks this one stands for, itself included. 0 if it is passed over. */
  take(at: number): number {
    // What a burst left behind is not to be counted to a call that comes long after it.
    if (at - this.#askedAt > QUIET_MS) this.#toSkip = this.#skipped = 0;
    this.#askedAt = at;
    this.#skipped++;
    if (this.#toSkip-- > 0) return 0;
    const weight = this.#skipped;
    this.#credit = Math.max(
      -LONGEST_GAP,
      Math.min(BURST, this.#credit + (at - this.#spentAt) / REFILL_MS) - 1,
    );
    this.#spentAt = at;
    this.#skipped = 0;
    this.#toSkip = this.isInDebt ? Math.floor((0.5 + random()) * -this.#credit) : 0;
    return weight;
  }

  /** For a sample that showed new code, or only the module loader: more of that may follow. */
  refund(): void {
    this.#credit = Math.min(BURST, this.#credit + 2);
    this.#toSkip = 0;
  }

  /** For a sample that took many stacks. */
  charge(stacks: number): void {
    this.#credit = Math.max(-LONGEST_GAP, this.#credit - Math.floor(stacks / STACKS_PER_SAMPLE));
  }

  /** Corrects how many the next sample will stand for. */
  addSkipped(count: number): void {
    this.#skipped = Math.max(0, this.#skipped + count);
  }
}
