// The analysis makes samples of a turn, groups them into candidates, and charges each candidate to a site.
import { type Tally, tallyOf, type Trigger } from '../harm';
import type { BlockingApi, Call, PoolOutline, QueuedRequests } from '../recording/turn';
import type { Frame } from '../stack/frame';
import type { Site } from '../stack/site';
import type { Cause } from '../stack/sites/fingerprint';
import type { Requester } from './requester';
import type { ShortBlock, SiteRecord } from './site-records';
import type { TimeSplit } from './time-split';

/**
 * A stack and the time that it stands for. A call gives an exact sample and a probe an estimated one. For pool
 * tasks, the time is that for which they had a thread.
 */
export interface Sample extends TimeSplit {
  /** Innermost first. */
  readonly frames: readonly Frame[];
  readonly requester: Requester;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly isSuppressed: boolean;
  /** The wrapped API that the time went on, and that API's package where it is an addon's. */
  readonly api?: string | undefined;
  readonly apiPackage?: string | undefined;
  /** What the wrapper recorded, if the sample is a call's. */
  readonly call?: Call;
  /** The probe had to wait for code that cannot be interrupted, so its frames may show what ran next. */
  readonly isLate?: boolean;
  /** The part of a probe's `ownMs` from before the watchdog asked for it, in which other callbacks may have run. */
  readonly leadMs?: number;
  /** The probe landed in the loading of a module, which has held a request for long enough to be reported. */
  readonly isLongLoad?: boolean;
}

/** What can hold the loop through no fault of the running code, with the name of its fingerprint. */
export const OUTSIDE_CAUSES = { garbageCollection: 'garbage-collection', cpuWait: 'cpu-wait' } as const;

/** Calls of one callback, a stall or a full thread pool, before its call site is known. */
export interface Candidate {
  readonly cause: Cause;
  /** Garbage collection and waiting for a CPU have no samples. */
  readonly samples: readonly Sample[];
  readonly requester: Requester;
  /** The pattern of its request's route, or of the request that it is left over from. Never a raw URL. */
  readonly route?: string | undefined;
  readonly startedAt: number;
  readonly endedAt: number;
  readonly durationMs: number;
  /** The time that sets the level: `durationMs` less garbage collection and waiting for a CPU. */
  readonly ownMs: number;
  /** All the time for which its callback or turn held the loop. */
  readonly heldMs: number;
  /** How many calls or callbacks `durationMs` is the sum of. */
  readonly calls: number;
  readonly callbacks: number;
  /** The callbacks in which it was seen. */
  readonly callbackIds: readonly number[];
  /** The count and time for the site's totals, which include the callbacks that sampling passed over. */
  readonly tally: Tally;
  readonly queued?: QueuedRequests | undefined;
  /** Set for a stall that is an issue only if it keeps coming. */
  readonly short?: ShortBlock | undefined;
  /** The watchdog has already sent this as a hang, so no second event is sent. */
  readonly wasSentEarly?: boolean;
  /** Only calls have these two: their API, and hashes of the first few paths that they were given. */
  readonly api?: BlockingApi;
  readonly paths?: readonly number[];
  readonly outsideCause?: keyof typeof OUTSIDE_CAUSES;
  readonly pool?: PoolOutline | undefined;
}

/** A candidate with the site that it is charged to. The user gets it as a `Detection`. */
export interface Finding extends Candidate {
  readonly site: Site;
  readonly record: SiteRecord;
  /** The route pattern or job name that it blocked for. */
  readonly trigger?: string | undefined;
  /** How `tally` divides among routes and jobs, once it holds more than this block. */
  readonly triggers?: readonly Trigger[];
  /** The throttle sets this, once `tally` is all that the site has done in the period since its last event. */
  readonly periodMs?: number;
  /** Set for a short block that has come often enough: its site's time in the last minute, and in one callback. */
  readonly lastMinute?: { readonly totalMs: number; readonly averageMs: number };
  /** Set for a short block that has not. It is no event, but its site is an issue already, and has totals to add to. */
  readonly isTooRare?: boolean;
  /** It is no new block, but an earlier one that carries its site's last totals. */
  readonly isSummary?: boolean;
}

type Essentials = Pick<Candidate, 'cause' | 'samples' | 'requester' | 'startedAt' | 'durationMs'>;

/** What is left out is filled in as for one unbroken block. */
export function newCandidate(facts: Essentials & Partial<Candidate>): Candidate {
  const { startedAt, durationMs } = facts;
  return {
    endedAt: startedAt + durationMs,
    ownMs: durationMs,
    heldMs: durationMs,
    calls: 1,
    callbacks: 1,
    callbackIds: [],
    tally: tallyOf(durationMs),
    ...facts,
  };
}
