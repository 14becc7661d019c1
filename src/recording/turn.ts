// What the detectors record as it happens, in wrappers and probes. No source has been read and no rule applied.
import type { BlockingApi, QueuedRequests } from '../policy/block';
import type { Tally } from '../harm';
import type { Moment } from './probe/snapshot';
import type { StackSample } from '../stack/blame/sample';
import type { Frame } from '../stack/frame';

export type { Moment };

/** By monitor id: whether the watchdog's early event got through. Undefined while it is on its way. */
export type EarlySends = ReadonlyMap<number, () => boolean | undefined>;

/** The calls of one callback that had the same stack. */
export interface Call {
  readonly api: BlockingApi;
  readonly frames: readonly Frame[];
  readonly moment: Moment;
  readonly isStdio: boolean;
  readonly earlySends: EarlySends | undefined;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly calls: number;
  readonly durationMs: number;
  readonly longestMs: number;
  /** The part of `durationMs` that went on waiting for a CPU. */
  readonly waitMs: number;
  /** It covers the callbacks that sampling passed over, too. */
  readonly tally: Tally;
  readonly paths: readonly number[];
}

export interface LoopSample extends StackSample {
  readonly moment: Moment;
  at: number;
  /** The time since the sample before, whatever it went on. */
  spanMs: number;
  /** `weightMs` and the time in calls. */
  heldMs: number;
  /** The part of `heldMs` that went on waiting for a CPU. */
  waitMs: number;
  /** The part of `heldMs` from before the probe was asked for. Other callbacks may have run in it. */
  readonly leadMs: number;
}

/** What probes saw of one callback. */
export interface Sampled {
  readonly samples: readonly LoopSample[];
  /** The time in callbacks that no probe saw, since the last that one did. */
  readonly unseenBeforeMs: number;
}

export interface Callback extends Sampled {
  readonly id: number;
  readonly startedAt: number;
  readonly heldMs: number;
  readonly calls: readonly Call[];
  readonly earlySends: EarlySends | undefined;
  /** Only counted after a callback that is not cheap. */
  readonly queued: QueuedRequests | undefined;
}

/** A full thread pool. `frames` and `moment` are those of the jobs that held its threads, where they were seen. */
export interface Starvation {
  readonly waitsMs: readonly number[];
  readonly api: string | undefined;
  readonly frames: readonly Frame[];
  readonly kindsOfJob: readonly string[];
  readonly moment: Moment;
  readonly at: number;
}

/** All that was seen of one pass of the event loop. */
export interface Turn {
  readonly startedAt: number;
  readonly callbacks: readonly Callback[];
  readonly starvation?: Starvation;
}
