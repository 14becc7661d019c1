import { RecentCount } from './recent-count';

/** A run of calls is a loop from this one on. */
export const LOOP_FROM = 100;

// Primes, so that a request with several loops still comes round to every call of each.
const STRIDES = [1, 2, 5, 11, 23, 47, 97, 197, 397, 797, 1597, 3989];
const RECENT_CALLS_PER_STRIDE = 150;
const CLOSE_ROUNDS = 3;
// Close rounds cost a stack for every call of the loop, which is too much for a longer one.
const CLOSE_LEVELS = 8;
// Successive picks this part of a stride apart are spread most evenly.
const GOLDEN_STEP = 0.618;

/** 0 at the start of a loop, and one more each time that the position doubles. */
function levelOf(position: number): number {
  return 31 - Math.clz32(position / LOOP_FROM);
}

/** Looks random, so that call sites that take turns are all picked, but is the same in every loop. */
function scatter(block: number): number {
  const mixed = Math.imul(block, 0x9e3779b1);
  return Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> 8;
}

/**
 * Picks one call in each stride of a loop, and another in the next loop, so that every position has its turn
 * within a stride's worth of loops. The first rounds are close, with a stride of about a hundredth of the
 * position. Later ones have the widest stride that keeps the count's error small.
 */
export class Sweep {
  /** The position, in its run, of the call to pick. */
  next = LOOP_FROM;
  readonly #recent = new RecentCount();
  #loops = 0;
  #closeFromLoop = 0;
  #lastPick = LOOP_FROM;
  #wasTooLong = false;
  #stride = 1;

  beginLoop(at: number): void {
    this.#loops++;
    this.#wasTooLong = levelOf(this.#lastPick) >= CLOSE_LEVELS;
    this.#lastPick = LOOP_FROM;
    this.#recent.decay(at);
    this.#enterLevel(LOOP_FROM);
  }

  /** For the call at `next`: how many it stands for. */
  take(at: number): number {
    const stride = this.#stride;
    this.#lastPick = this.next;
    this.#recent.decay(at);
    this.#recent.add(stride);
    this.#plan(this.next + 1, levelOf(this.next));
    return stride;
  }

  /** For when new code is running, which may have more in it. */
  lookCloselyAgain(): void {
    this.#closeFromLoop = this.#loops;
  }

  /** The stride changes only here, so that no position's chance depends on where the last pick fell. */
  #enterLevel(from: number): void {
    const level = levelOf(from);
    const close = STRIDES[Math.min(level, CLOSE_LEVELS - 1)] as number;
    const widest = Math.max(close, this.#recent.value / RECENT_CALLS_PER_STRIDE);
    const rounds = (this.#loops - this.#closeFromLoop) / close;
    const isClose = level < CLOSE_LEVELS && !this.#wasTooLong && rounds <= CLOSE_ROUNDS;
    this.#stride = isClose ? close : (STRIDES.findLast((stride) => stride <= widest) as number);
    this.#plan(from, level);
  }

  #plan(from: number, level: number): void {
    const block = Math.floor(from / this.#stride);
    this.next = this.#pickIn(block);
    if (this.next < from) this.next = this.#pickIn(block + 1);
    const nextLevelFrom = LOOP_FROM * 2 ** (level + 1);
    if (this.next >= nextLevelFrom) this.#enterLevel(nextLevelFrom);
  }

  #pickIn(block: number): number {
    const stride = this.#stride;
    return block * stride + ((scatter(block) + this.#loops * Math.round(stride * GOLDEN_STEP)) % stride);
  }
}
