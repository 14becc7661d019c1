// A block is what was seen. It is charged to a `Site`, and the user gets the two as a `Detection`.
import { blameCall, type Blameless, type Site } from '../analysis/blame/blame-call';
import { blameStall } from '../analysis/blame/blame-stall';
import type { StackSample } from '../stack/blame/sample';
import type { Frame } from '../stack/frame';
import type { CallSites } from '../stack/sites/call-site';
import { unattributedFingerprint } from '../stack/sites/fingerprint';
import type { Task } from '../util/task';
import { LOGGER_PACKAGES } from '../reporting/fix-texts';
import { type Tally, tallyOf } from '../harm';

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

export type Evidence =
  /** `paths` has hashes of the first few paths that the calls were given. */
  | { cause: 'call'; api: BlockingApi; frames: readonly Frame[]; paths: readonly number[] }
  | { cause: 'stall'; samples: readonly StackSample[]; outsideCause?: keyof typeof OUTSIDE_CAUSES }
  /** `frames` submitted the jobs that held the threads, and is empty where those were not seen. */
  | { cause: 'pool'; api?: string | undefined; frames: readonly Frame[]; kindsOfJob: readonly string[] };

/** The request or job that a block was part of. */
export interface Requester {
  /** The reporter's own. Undefined where it would name the wrong request. */
  readonly context: unknown;
  /** Equal for the callbacks of one request or job. */
  readonly job: unknown;
  readonly isInRequest: boolean;
  /** It runs in the context of a request that is long over. */
  readonly isLeftOver: boolean;
  /** That of its request, or of the one that it is left over from. Never a raw URL. */
  readonly route: string | undefined;
  /** How many other requests had no response yet. */
  readonly othersWaiting: number;
}

/** The requests that were waiting on their sockets during a block. They are counted as the loop reads them. */
export interface QueuedRequests {
  readonly count: number;
  /** When the last of them had been read. Undefined until then. */
  readonly readUntil: number | undefined;
}

/** A stall, a starved thread pool, or calls of one callback. Times are on the clock of `now()`. */
export interface Block {
  readonly evidence: Evidence;
  readonly requester: Requester;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly durationMs: number;
  /** What it is judged by: `durationMs` less any of it that went on garbage collection or waiting for a CPU. */
  readonly ownMs: number;
  /** All the time for which its callback or turn held the loop. */
  readonly heldMs: number;
  /** How many calls or callbacks `durationMs` is the sum of. */
  readonly calls: number;
  readonly callbacks: number;
  /** The callbacks in which it was seen. */
  readonly callbackIds: readonly number[];
  /** It covers the callbacks that sampling passed over, too. */
  readonly tally: Tally;
  readonly queued: QueuedRequests | undefined;
  /** It is an issue only if it keeps coming. */
  readonly mustRepeat: boolean;
  /** The watchdog has sent it as a hang. */
  readonly wasSentEarly: boolean;
}

/** A block with the place that it is charged to. */
export interface Charge {
  readonly block: Block;
  readonly site: Site;
}

type Essentials = Pick<Block, 'evidence' | 'requester' | 'startedAt' | 'durationMs'>;

export function newBlock(facts: Essentials & Partial<Block>): Block {
  const { startedAt, durationMs } = facts;
  return {
    endedAt: startedAt + durationMs,
    ownMs: durationMs,
    heldMs: durationMs,
    calls: 1,
    callbacks: 1,
    callbackIds: [],
    tally: tallyOf(durationMs),
    queued: undefined,
    mustRepeat: false,
    wasSentEarly: false,
    ...facts,
  };
}

/** Equal for the blocks of one issue. */
export const issueOf = ({ site }: Charge): string => site.fingerprint.join('');

/** A stack that stands for the whole of the evidence. */
export function framesOf(evidence: Evidence): readonly Frame[] {
  if (evidence.cause !== 'stall') return evidence.frames;
  const seen = evidence.samples.filter(({ frames }) => frames.some(({ file }) => !file.startsWith('node:')));
  return seen[seen.length >> 1]?.frames ?? [];
}

/** With `joinsLoggers`, a logger's synchronous file is charged to the logger, not to each log statement. */
export function* findSite(
  sites: CallSites,
  { evidence, requester }: Block,
  joinsLoggers: boolean,
): Task<Site | Blameless> {
  if (evidence.cause === 'pool')
    return yield* blameCall(sites, evidence.frames, evidence.api, { cause: 'pool' });
  if (evidence.cause === 'call') {
    const { frames, api } = evidence;
    const answerForThemselves = joinsLoggers && api.name.startsWith('fs.') ? LOGGER_PACKAGES : undefined;
    return yield* blameCall(sites, frames, api.name, { answerForThemselves });
  }
  const api = evidence.outsideCause;
  if (!api) return yield* blameStall(sites, evidence.samples, requester.route);
  return {
    fingerprint: unattributedFingerprint('stall', OUTSIDE_CAUSES[api]),
    frames: [],
    packages: [],
    api,
  };
}
