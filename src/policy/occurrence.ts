import { type Blame, blameCall, type Blameless } from '../stack/blame/blame';
import { blameStall } from '../stack/blame/blame-stall';
import type { StackSample } from '../stack/blame/sample';
import type { Frame } from '../stack/frame';
import type { CallSites } from '../stack/sites/call-site';
import { unattributedFingerprint } from '../stack/sites/fingerprint';
import type { Task } from '../util/task';
import { LOGGER_PACKAGES } from './fix-texts';
import { addTallies, type Tally } from './harm';

export interface BlockingApi {
  /** Such as `fs.readFileSync`. */
  name: string;
  suggestion: string;
  /** It prepares or finishes another call's work, as `open` and `close` do for `read`. */
  isAuxiliary?: boolean;
  /** The app gave it to `markAsBlocking`. */
  isMarked?: boolean;
}

/** What can hold the loop through no fault of the running code, with the name of its fingerprint. */
export const OUTSIDE_CAUSES = { garbageCollection: 'garbage-collection', cpuWait: 'cpu-wait' } as const;

/** What blocked, as a detector saw it. */
export type Evidence =
  | { cause: 'call'; api: BlockingApi; frames: readonly Frame[] }
  | { cause: 'stall'; samples: readonly StackSample[]; outsideCause?: keyof typeof OUTSIDE_CAUSES };

/** The requests that were waiting on their sockets during a block. They are counted as the loop reads them. */
export interface Latecomers {
  requests: number;
  /** Undefined until the count is complete. */
  readUntil: number | undefined;
}

/** A stall, or the calls with one stack in one callback. */
export interface Occurrence {
  evidence: Evidence;
  startedAt: number;
  /** For a stall, which begins some time before the watchdog first sees it at `startedAt`. */
  beganAt?: number;
  endedAt: number;
  durationMs: number;
  /** For calls: the part of `durationMs` that went on waiting for a CPU. A stall's duration has none of it. */
  waitedMs?: number;
  /** How many calls `durationMs` is the sum of. */
  calls: number;
  /** It can cover earlier callbacks too: their calls that sampling passed over, or that were merged into it. */
  tally: Tally;
  callbackId: number;
  isInRequest: boolean;
  /** How many other requests were in flight. */
  othersInFlight: number;
  /** Only for a callback that was not cheap. */
  latecomers?: Latecomers | undefined;
  /** Hashes of the first few paths that the calls were given. */
  paths: readonly number[];
  /** The reporter's. */
  context: unknown;
  /** For a hang: whether the watchdog has sent it, or undefined while it is still sending. */
  wasSentEarly?: (() => boolean | undefined) | undefined;
}

/** An occurrence that has been charged to its call site. */
export interface Finding extends Occurrence {
  blame: Blame;
  /** The request's route pattern, where known. */
  route: string | undefined;
  /** The fingerprint as one string. */
  key: string;
  /** The site's time in the callback, less what went on garbage collection and waiting for a CPU. */
  heldMs: number;
}

const MAX_PATHS = 16;

/** Adds calls of the same callback to `sum`. */
export function addCalls(sum: Occurrence, more: Occurrence): void {
  sum.startedAt = Math.min(sum.startedAt, more.startedAt);
  sum.endedAt = Math.max(sum.endedAt, more.endedAt);
  sum.durationMs += more.durationMs;
  sum.waitedMs = (sum.waitedMs ?? 0) + (more.waitedMs ?? 0);
  sum.calls += more.calls;
  sum.tally = addTallies(sum.tally, more.tally);
  sum.tally.maxMs = Math.max(sum.tally.maxMs, sum.durationMs);
  sum.wasSentEarly ??= more.wasSentEarly;
  if (sum.paths.length < MAX_PATHS) sum.paths = [...new Set([...sum.paths, ...more.paths])];
}

/** A stack that stands for the whole of the evidence. */
export function framesOf(evidence: Evidence): readonly Frame[] {
  if (evidence.cause === 'call') return evidence.frames;
  const seen = evidence.samples.filter(({ frames }) => frames.some(({ file }) => !file.startsWith('node:')));
  return seen[seen.length >> 1]?.frames ?? [];
}

/**
 * With `joinsLoggers`, a logger's synchronous file is charged to the logger, not to each log statement. A stall
 * with no call site is an issue of its `route`'s.
 */
export function* blame(
  sites: CallSites,
  evidence: Evidence,
  { joinsLoggers, route }: { joinsLoggers: boolean; route: string | undefined },
): Task<Blame | Blameless> {
  if (evidence.cause === 'call') {
    const loggers = joinsLoggers && evidence.api.name.startsWith('fs.') ? LOGGER_PACKAGES : undefined;
    return yield* blameCall(sites, evidence.frames, evidence.api.name, loggers);
  }
  const api = evidence.outsideCause;
  if (!api) return yield* blameStall(sites, evidence.samples, route);
  return {
    fingerprint: unattributedFingerprint('stall', OUTSIDE_CAUSES[api]),
    frames: [],
    packages: [],
    api,
  };
}
