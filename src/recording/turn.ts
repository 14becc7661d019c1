// What recording hands to the analysis. No source has been read and no rule applied. A turn is JSON but for the
// handles to its requests, so a test can store one and replay it. Times are in milliseconds, on the clock of `now()`.
import { isCheap, type Tally } from '../harm';
import type { RawStack } from '../stack/capture/capture';
import { sum } from '../util/lists';
import type { ProbeSample } from './probe/callback-samples';
import type { AsyncContext, Snapshot } from './probe/snapshot';
import type { Interval } from './probe/stopwatch';

/** One pass of the event loop. A callback that is not long is handed over at once, as a turn by itself. */
export interface Turn {
  readonly startedAt: number;
  readonly callbacks: readonly Callback[];
  readonly gc?: GarbageCollections;
  readonly pool?: FullPool;
}

/** One entry from the event loop, with its microtasks and ticks. */
export interface Callback extends Probed {
  readonly id: number;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly calls: readonly Call[];
  /** The ids of the subscribers for which the watchdog has sent this callback as a hang. */
  readonly sentEarlyFor: readonly number[];
  /** The requests that queued up behind it. They are counted only after a long callback. */
  readonly queued: QueuedRequests | undefined;
}

/** A callback is long if a probe landed in it, or if all its calls together took 10 ms. */
export function isLong({ probes, calls }: Pick<Callback, 'probes' | 'calls'>): boolean {
  return probes.length > 0 || !isCheap(sum(calls, ({ durationMs }) => durationMs));
}

/** What the probes copied of one callback. */
export interface Probed {
  readonly probes: readonly ProbeSample[];
  /** The probes refer to these by index. */
  readonly asyncContexts: readonly (AsyncContext | undefined)[];
  /** The time from the last probe to the callback's end. */
  readonly tail: Interval | undefined;
  /** The time in callbacks that no probe saw, since the last callback that a probe did see. */
  readonly unseenBeforeMs: number;
  /** Set if the callback is in the random sample of all callbacks, and so stands for others that no probe saw. */
  readonly sampling?: Sampling | undefined;
}

/** A callback is in the sample if it runs at a random moment, and then for long enough that a probe lands in it. */
export interface Sampling {
  /** The average time between those moments. */
  readonly everyMs: number;
  /** How long after one the probe is posted. */
  readonly lateMs: number;
}

export const PROBE_LANDS_WITHIN_MS = 2;

export interface BlockingApi {
  /** Such as `fs.readFileSync`. */
  name: string;
  suggestion: string;
  /** It prepares or finishes another call's work, as `open` and `close` do for `read`. */
  isAuxiliary?: boolean;
  /** The app gave it to `markAsBlocking`. */
  isMarked?: boolean;
  /** Set for an addon's function, whose calls are reported as stalls. */
  addon?: { readonly package: string | undefined };
}

export const MAX_PATHS = 16;

/** The calls of one callback that had the same stack. */
export interface Call {
  readonly api: BlockingApi;
  readonly stack: RawStack;
  /** Equal for calls of one API from one stack, in any callback. */
  readonly stackId: number;
  readonly snapshot: Snapshot;
  readonly isStdio: boolean;
  /** The ids of the subscribers for which the watchdog has sent one of these calls as a hang. */
  readonly sentEarlyFor: readonly number[];
  readonly startedAt: number;
  readonly endedAt: number;
  readonly calls: number;
  readonly durationMs: number;
  readonly longestMs: number;
  /** The part of `durationMs` that went on waiting for a CPU. */
  readonly waitMs: number;
  /** The count and time for the site's totals, which include the callbacks that sampling passed over. */
  readonly tally: Tally;
  /** Hashes of the first paths that the calls were given, up to `MAX_PATHS`. */
  readonly paths: readonly number[];
}

/** The requests that were waiting on their sockets during a callback. They are counted as the loop reads them. */
export interface QueuedRequests {
  /** The callbacks of one turn share this. `readUntil` is set once the last request has been read. */
  readonly counter: { readonly count: number; readonly readUntil: number | undefined };
  /** How many the counter had already when this callback ended. */
  readonly countedBefore: number;
}

export interface Period {
  readonly startedAt: number;
  /** Missing while the period lasts. */
  readonly endedAt?: number;
}

export interface GarbageCollections {
  /** The collections that paused the thread for 5 ms or more. */
  readonly pauses: readonly Period[];
  /** V8 marks a large heap in steps, between callbacks. Node tells only when the marking began and ended. */
  readonly markings: readonly Period[];
}

/** What a title and a fix need to know of a full thread pool. */
export interface PoolOutline {
  /** It is DNS lookups that have waited, in their own queue, while other work had threads. */
  readonly isOfLookups: boolean;
  /** How many threads the work that waited can use. */
  readonly threads: number;
  /** Such as `PBKDF2` or `Brotli`. These are known even for tasks that were submitted before anyone looked. */
  readonly kindsOfTask: readonly string[];
}

/** A thread pool that other work has had to wait for. */
export interface FullPool extends PoolOutline {
  readonly waitsMs: readonly number[];
  readonly tasks: readonly PoolTasks[];
  /** Taken outside any request, for when no line is to blame. */
  readonly snapshot: Snapshot;
}

/** The pool tasks that were submitted from the same stack. */
export interface PoolTasks {
  /** The stack that submitted them. If that ran in another task's callback, that task's stack follows, and so on. */
  readonly stacks: readonly RawStack[];
  /** Set for an addon's tasks. Its function and package are known if the function has a wrapper. */
  readonly addon: { readonly api: string | undefined; readonly package: string | undefined } | undefined;
  /** When each of them had a thread. */
  readonly runs: readonly Period[];
  /** The longest task's snapshot. It is kept only for a slow task, since it holds the scopes of a request. */
  readonly snapshot: Snapshot | undefined;
}

/** What has happened to the process so far. No turn holds this, since only later events show that a turn was boot. */
export interface Milestones {
  /** When its first ten servers began to listen. */
  readonly listenedAt: readonly number[];
  /** When it first listened or took a request. */
  readonly servingSince: number | undefined;
  /** From when it got SIGTERM or SIGINT, began to exit or closed its last server, until it has outlived that. */
  readonly stopping: { readonly since: number; readonly until: number } | undefined;
}
