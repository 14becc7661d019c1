import { ContextTable } from './context-table';
import type { Activity } from './snapshot';
import type { StackCopy } from './stack-copy';
import type { Interval } from './stopwatch';

/** All that one probe copies. It is plain data. */
export interface ProbeSample {
  readonly at: number;
  /** When the watchdog asked for it. */
  readonly postedAt: number;
  /** The time since the sample before. */
  readonly interval: Interval;
  stack: StackCopy;
  /** The probe saw no frames, and `stack` is that of the microtask which ran next. */
  isOfNextMicrotask: boolean;
  /** The wrapped API that it was taken in, and that API's package where it is an addon's. */
  readonly api: string | undefined;
  readonly apiPackage: string | undefined;
  readonly activity: Activity;
  /** Indexes into the callback's `ContextTable`, each with whether its request was in flight at this sample. */
  readonly asyncContexts: { index: number; isAnswering: boolean }[];
}

// A callback's later time is spread over the samples that it has.
const MAX_SAMPLES = 1024;
const MAX_CLOSE_SAMPLES = 400;

/** The samples of one callback. */
export class CallbackSamples {
  readonly samples: ProbeSample[] = [];
  readonly table = new ContextTable();
  /** Samples get sparser from this time on. Each request that the callback resumes starts afresh. */
  sameWorkSince: number;
  /** A debugger had paused the thread at the last probe. */
  wasPaused = false;
  #overflow = 0;

  constructor(readonly startedAt: number) {
    this.sameWorkSince = startedAt;
  }

  isAtLastPlace({ stack }: ProbeSample): boolean {
    const last = this.samples[this.samples.length - 1]?.stack ?? '';
    if (typeof stack === 'string' || typeof last === 'string' || stack.length === 0) return false;
    return stack[0]?.line === last[0]?.line && stack[0]?.column === last[0]?.column;
  }

  /** Says whether the sample is to be added. If not, its time is dropped or has gone to another sample. */
  admit(sample: ProbeSample, isPaused: boolean): boolean {
    const followsPause = this.wasPaused;
    this.wasPaused = isPaused && (followsPause || this.isAtLastPlace(sample));
    while (this.wasPaused && this.isAtLastPlace(sample)) this.samples.length--;
    if (this.wasPaused || followsPause) return false;
    if (this.samples.length < MAX_SAMPLES) return true;
    if (sample.activity.suppressedBy) return false;
    // Spread evenly, so that the shares stay as they are.
    const { interval } = this.samples[this.#overflow++ % MAX_SAMPLES] as ProbeSample;
    interval.busyMs += sample.interval.busyMs;
    interval.frozenMs += sample.interval.frozenMs;
    interval.callMs += sample.interval.callMs;
    interval.waitedMs += sample.interval.waitedMs;
    return false;
  }

  add(sample: ProbeSample): void {
    const { samples } = this;
    const before = this.#requestOf(samples[samples.length - 1]);
    const isNextRequest = before && (this.#requestOf(sample) ?? before) !== before;
    if (isNextRequest && samples.length < MAX_CLOSE_SAMPLES) this.sameWorkSince = sample.at;
    samples[samples.length] = sample;
  }

  #requestOf(sample: ProbeSample | undefined): unknown {
    const index = sample?.asyncContexts[0]?.index;
    return index === undefined ? undefined : this.table.asyncContexts[index]?.identity?.request;
  }
}
