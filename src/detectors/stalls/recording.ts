import type { LoopSample } from '../../monitor/held-loop';
import type { Lap } from './stopwatch';

const MAX_SAMPLES = 256;

function isSamePlace(a: LoopSample, b: LoopSample | undefined): boolean {
  const [top, other] = [a.frames[0], b?.frames[0]];
  return top !== undefined && top.line === other?.line && top.column === other.column;
}

function lengthen(sample: LoopSample, { heldMs, weightMs, waitMs }: Lap): void {
  sample.waitMs += waitMs;
  sample.heldMs += heldMs;
  sample.weightMs += weightMs;
}

/** The samples of one callback. Runs inside probes. */
export class Recording {
  readonly samples: LoopSample[] = [];
  #overflow = 0;
  #wasPaused = false;

  /** `isPaused` is costly, and only asked when the code has not moved. */
  add(sample: LoopSample, isPaused: () => boolean): void {
    const { samples } = this;
    const hasNotMoved = isSamePlace(sample, samples.at(-1));
    const followsPause = this.#wasPaused;
    this.#wasPaused = (hasNotMoved || followsPause) && isPaused();
    if (this.#wasPaused) {
      while (isSamePlace(sample, samples.at(-1))) samples.pop();
    }
    if (this.#wasPaused || followsPause) return;
    if (samples.length < MAX_SAMPLES) samples.push(sample);
    // Spread evenly, so that the shares stay as they are.
    else if (!sample.excuse) lengthen(samples[this.#overflow++ % MAX_SAMPLES] as LoopSample, sample);
  }

  /** The time after the last sample goes to that sample. */
  end(tail: Lap): void {
    const last = this.samples.at(-1);
    if (!last || this.#wasPaused) return;
    lengthen(last, tail);
    last.at += tail.spanMs;
    last.spanMs += tail.spanMs;
  }
}
