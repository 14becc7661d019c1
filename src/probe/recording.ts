import type { LoopSample } from '../monitor/turn';
import type { Lap } from './stopwatch';

const MAX_SAMPLES = 1024;
const MAX_CLOSE_SAMPLES = 400;

function isSamePlace(a: LoopSample, b: LoopSample | undefined): boolean {
  const top = a.frames[0];
  const other = b?.frames[0];
  return top !== undefined && top.line === other?.line && top.column === other.column;
}

function lengthen(sample: LoopSample, { heldMs, weightMs, waitMs }: Lap): void {
  sample.waitMs += waitMs;
  sample.heldMs += heldMs;
  sample.weightMs += weightMs;
}

const requestOf = (sample: LoopSample | undefined): unknown => sample?.moment.owners[0]?.identity?.request;

/** The samples of one callback. Runs inside probes, so it uses no method of arrays. */
export class Recording {
  readonly samples: LoopSample[] = [];
  #overflow = 0;
  #wasPaused = false;
  #sameWorkSince: number;

  constructor(
    readonly startedAt: number,
    readonly unseenBeforeMs: number,
  ) {
    this.#sameWorkSince = startedAt;
  }

  /** Samples get sparser from this time on. Each request that the callback resumes starts afresh. */
  get sameWorkSince(): number {
    return this.#sameWorkSince;
  }

  get #last(): LoopSample | undefined {
    return this.samples[this.samples.length - 1];
  }

  /** `isPaused` is costly, and only asked when the code has not moved. */
  add(sample: LoopSample, isPaused: () => boolean): void {
    const { samples } = this;
    const followsPause = this.#wasPaused;
    this.#wasPaused = (isSamePlace(sample, this.#last) || followsPause) && isPaused();
    while (this.#wasPaused && isSamePlace(sample, this.#last)) samples.length--;
    if (this.#wasPaused || followsPause) return;
    if (samples.length < MAX_SAMPLES) {
      const before = requestOf(this.#last);
      const isNextRequest = before && (requestOf(sample) ?? before) !== before;
      if (isNextRequest && samples.length < MAX_CLOSE_SAMPLES) this.#sameWorkSince = sample.at;
      samples[samples.length] = sample;
    } else if (!sample.moment.suppressedBy) {
      // Spread evenly, so that the shares stay as they are.
      lengthen(samples[this.#overflow++ % MAX_SAMPLES] as LoopSample, sample);
    }
  }

  /** The time after the last sample goes to that sample. */
  end(tail: Lap): this {
    const last = this.#last;
    if (!last || this.#wasPaused) return this;
    lengthen(last, tail);
    last.at += tail.spanMs;
    last.spanMs += tail.spanMs;
    return this;
  }
}
