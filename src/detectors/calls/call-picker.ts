// Decides which calls get a stack. For most, the answer takes a few comparisons and a counter.
import { executionAsyncId } from 'node:async_hooks';
import type { Callbacks } from '../../recording/thread/callbacks';
import { random } from '../../util/random';
import { Sampler } from '../../recording/calls/sampler';

/** What the picker keeps for each API. */
export class ApiUse {
  readonly sampler = new Sampler();
  /** The stretch of calls that the counts below belong to. */
  epoch = 0;
  stacks = 0;
  /** Its cheap calls since its last stack, and how long they may get before the next. */
  calls = 0;
  totalMs = 0;
  nextStackMs = 0;
}

/** The calls of its own callback that a stack stands for, and for how many callbacks like that one. */
export interface Pick {
  readonly calls: number;
  readonly totalMs: number;
  readonly weight: number;
}

interface Taken {
  readonly sampler: Sampler | undefined;
  readonly weight: number;
  /** How many calls of each API get a stack of their own. */
  readonly exactCalls: number;
}

const NEW_RUN_AFTER_MS = 1;
// Cheap calls that add up to the first have their callback's end watched for, and to the second are a loop.
const WATCHED_MS = 0.5;
const LOOP_MS = 5;
const EXACT_CALLS = 200;
const EVERY_CALL: Taken = { sampler: undefined, weight: 1, exactCalls: 10_000 };
const LOOP: Taken = { sampler: undefined, weight: 1, exactCalls: 0 };

/**
 * Watching for a callback's end costs more than a cheap call. So a sampler is asked at the start of each run of
 * calls, and only a run that it takes has the rest of its callback watched and captured.
 */
export class CallPicker {
  #taken: Taken | undefined;
  #isInTakenRun = false;
  #isPassingOver = false;
  #epoch = 1;
  #asyncId = 0;
  #lastCallAt = -Infinity;
  #cheapMs = 0;
  #stacks = 0;

  constructor(private readonly callbacks: Callbacks) {}

  /** The last run of calls got no stacks. */
  get isPassingOver(): boolean {
    return this.#isPassingOver;
  }

  pick(use: ApiUse, startedAt: number, durationMs: number, isExhaustive: boolean): Pick | undefined {
    this.#noteCall(use, startedAt, durationMs, isExhaustive);
    if (use.epoch !== this.#epoch) {
      use.epoch = this.#epoch;
      use.stacks = use.calls = use.totalMs = use.nextStackMs = 0;
    }
    this.#cheapMs += durationMs;
    use.calls++;
    use.totalMs += durationMs;
    const taken = this.#taken ?? this.#takeIfLoop(use);
    if (!taken || (use.stacks >= taken.exactCalls && use.totalMs < use.nextStackMs)) return undefined;

    const pick = { calls: use.calls, totalMs: use.totalMs, weight: this.#isInTakenRun ? taken.weight : 1 };
    use.stacks++;
    this.#stacks++;
    use.calls = use.totalMs = 0;
    // At random, or a loop with two sites could show only one.
    use.nextStackMs = 0.5 + 3 * random();
    return pick;
  }

  /** A slow call always gets a stack, and stands for no other. */
  pickSlow(use: ApiUse, startedAt: number, durationMs: number, isExhaustive: boolean): Pick {
    this.#noteCall(use, startedAt, durationMs, isExhaustive);
    return { calls: 1, totalMs: durationMs, weight: 1 };
  }

  /** For a pick that was of no use. */
  giveBack(use: ApiUse): void {
    use.stacks--;
    this.#stacks--;
  }

  /** For after a stack was taken, which is no gap between two calls. */
  resume(at: number): void {
    this.#lastCallAt = at;
  }

  /** Gives the sampler that took the callback, if one did. A loop is never passed over, so it is like no other. */
  endCallback(): { sampler: Sampler; weight: number; isLoop: boolean } | undefined {
    const [taken, isLoop] = [this.#taken, this.#cheapMs >= LOOP_MS];
    taken?.sampler?.charge(this.#stacks);
    this.#taken = undefined;
    this.#lastCallAt = -Infinity;
    this.#cheapMs = this.#stacks = 0;
    this.#epoch++;
    return taken?.sampler && { sampler: taken.sampler, weight: taken.weight, isLoop };
  }

  #noteCall({ sampler }: ApiUse, startedAt: number, durationMs: number, isExhaustive: boolean): void {
    const asyncId = executionAsyncId();
    const isNewRun = asyncId !== this.#asyncId || startedAt - this.#lastCallAt > NEW_RUN_AFTER_MS;
    this.#asyncId = asyncId;
    this.#lastCallAt = startedAt + durationMs;
    if (!isNewRun) return;
    this.#isInTakenRun = false;
    if (this.#taken) return;
    const weight = isExhaustive ? 1 : sampler.take(startedAt);
    this.#isPassingOver = weight === 0;
    if (weight === 0) return;
    this.#taken = isExhaustive ? EVERY_CALL : { sampler, weight, exactCalls: EXACT_CALLS };
    this.#isInTakenRun = true;
    // The calls so far may have been other callbacks'.
    this.#cheapMs = 0;
    this.#epoch++;
  }

  #takeIfLoop({ sampler, calls }: ApiUse): Taken | undefined {
    if (this.#cheapMs >= WATCHED_MS) this.callbacks.watch();
    if (this.#cheapMs < LOOP_MS) return undefined;
    sampler.addSkipped(-calls);
    return (this.#taken = LOOP);
  }
}
