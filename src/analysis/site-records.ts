// All that is remembered of a call site is in its one record, and is forgotten with it.
import type { Tally, Trigger } from '../harm';
import type { BlockingApi } from '../recording/turn';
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
  /** When its last few short stalls began. */
  shortStallsAt: readonly number[];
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
      shortStallsAt: [],
      listedTriggers: [],
      eventsForTriggers: 0,
    };
    this.#byIssue.set(issue, record);
    return record;
  }
}
