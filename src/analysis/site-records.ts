// All that is remembered of a call site is in its one record, and is forgotten with it.
import type { Tally, Trigger } from '../harm';
import type { BlockingApi, PoolOutline } from '../recording/turn';
import type { Frame } from '../stack/frame';
import type { Site } from '../stack/site';
import { type Cause, idOf } from '../stack/sites/fingerprint';
import { BoundedMap } from '../util/bounded-map';

export interface SiteRecord {
  /** The fingerprint as one string. */
  readonly issue: string;
  /** A short hash of the fingerprint. */
  readonly id: string;
  /** Set when calls with the same cause are joined: a host gets the issue, and a guest is counted in its host's. */
  role?: 'host' | 'guest';
  /** The total time of the site's cheap calls while they count as one-offs. Infinity once they recur. */
  oneOffMs: number;
  /** While the calls count as one-offs: by the hash of each path, the id of the first callback that used the path. */
  firstCallbacks?: Map<number, number>;
  /** Its short blocks of the last minute. */
  recentBlocks: readonly RecentBlock[];
  /** Undefined until its first event. */
  cooldown?: Cooldown | undefined;
  /** What it has done since its last event. */
  unreported?: Totals | undefined;
  /** When its last event was or, before its first, when it was first counted. */
  unreportedSince?: number;
  lastBlockAt?: number;
  /** Its latest finding of level `error`, from which its summary is made. */
  lastError?: KeptFinding;
  /** The latest routes and jobs that its events have listed, and how many new ones have cut its cooldown short. */
  listedTriggers: readonly string[];
  eventsForTriggers: number;
  /** Kept once it has held the loop for long, so that its next span can be named without reading source. */
  site?: Site;
}

/** The fields of a finding that its title and its fix are made from. None of them leads to a request. */
export interface KeptFinding {
  readonly cause: Cause;
  readonly site: Site;
  readonly api: BlockingApi | undefined;
  readonly outsideCause: 'garbageCollection' | 'cpuWait' | undefined;
  readonly durationMs: number;
  readonly calls: number;
  readonly callbacks: number;
  readonly short: ShortBlock | undefined;
  readonly pool: PoolOutline | undefined;
}

/** A stall that is an issue only if it keeps coming. Its times are those of its average callback. */
export interface ShortBlock {
  /** The time that was seen, which may include callbacks before it, and the part from the first probe on. */
  readonly seenMs: number;
  readonly measuredMs: number;
  /** How long a callback runs at least before a probe lands in it. */
  readonly lateMs: number;
  readonly isInLongTurn: boolean;
  /** It is one callback of the random sample, and its tally includes the others that it stands for. */
  readonly isSampled: boolean;
}

export interface RecentBlock extends ShortBlock {
  readonly startedAt: number;
  readonly tally: Tally;
  readonly trigger: string | undefined;
  readonly callbacks: number;
  readonly requesterId: number | undefined;
  /** It has been added to the site's totals. */
  isCounted: boolean;
}

/** What one callback of the random sample showed. Functions are given by their `functionKey`. */
export interface SampledCallback {
  /** The functions that its first probe met, and how many of all its samples each function was in. */
  readonly firstKeys: readonly string[];
  readonly samplesByKey: ReadonlyMap<string, number>;
  readonly samples: number;
  /** The function that it was charged to, with its first sample. */
  readonly chargedTo?: {
    readonly key: string;
    readonly frames: readonly Frame[];
    readonly api: string | undefined;
    readonly apiPackage: string | undefined;
    readonly isLate: boolean | undefined;
  };
}

export interface Totals {
  readonly tally: Tally;
  readonly triggers: readonly Trigger[];
}

export interface Cooldown {
  readonly lastEventAt: number;
  readonly waitMs: number;
  /** The longest time among the site's events, and the highest index into `HARMS`. */
  readonly worstMs: number;
  readonly worstRank: number;
}

/** The events of all of a subscriber's sites. The watchdog gets a copy, so that hangs keep to the same limits. */
export interface EventHistory {
  /** When the blocking of the latest event ended. It tells which of two copies is the newer. */
  updatedAt: number;
  /** For each minute of the last hour: how many events there were of each harm. */
  readonly eventsByMinute: Map<number, number[]>;
  /** By issue, the cooldowns of the latest sites that had an `error`. No other cooldown can hold back a hang. */
  readonly errorCooldowns: Map<string, Cooldown>;
}

/** The record that a known stack's calls are added to. A guest (see same-cause.ts) adds time but no count. */
export interface CountedIn {
  readonly record: SiteRecord;
  readonly isGuest: boolean;
}

// The oldest sites are forgotten, with their cooldowns and totals, and then count as new.
export const MAX_SITES = 5000;
// Each call of `execSync` copies these to the watchdog.
const MAX_ERROR_COOLDOWNS = 100;

export function newEventHistory(): EventHistory {
  return {
    updatedAt: -Infinity,
    eventsByMinute: new Map(),
    errorCooldowns: new BoundedMap(MAX_ERROR_COOLDOWNS),
  };
}

export class SiteRecords {
  /** These two indexes find a record from a raw stack, with no source file read. */
  readonly byStackId = new BoundedMap<number, CountedIn>(2 * MAX_SITES);
  readonly byFrameKey = new BoundedMap<string, SiteRecord>(2 * MAX_SITES);
  /** The latest callbacks of the random sample, of all sites together. */
  sampledCallbacks: readonly SampledCallback[] = [];
  readonly #byIssue: BoundedMap<string, SiteRecord>;

  constructor(explain: (message: string) => void) {
    this.#byIssue = new BoundedMap(MAX_SITES, () => {
      explain(`More than ${MAX_SITES} call sites; the oldest are forgotten and count as new.`);
      this.byStackId.clear();
      this.byFrameKey.clear();
    });
  }

  filter(test: (record: SiteRecord) => boolean): SiteRecord[] {
    return [...this.#byIssue.values()].filter(test);
  }

  /** Makes the record if the site is new. */
  of({ fingerprint }: Site): SiteRecord {
    const issue = fingerprint.join('');
    const record = this.#byIssue.get(issue) ?? {
      issue,
      id: idOf(fingerprint),
      oneOffMs: 0,
      recentBlocks: [],
      listedTriggers: [],
      eventsForTriggers: 0,
    };
    this.#byIssue.set(issue, record);
    return record;
  }
}
