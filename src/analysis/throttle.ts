import { BoundedMap } from '../util/bounded-map';
import { sum } from '../util/lists';
import type { Block } from '../policy/block';
import { addTallies, harmOf, HARMS, isCheap, MAX_SITES, type Tally } from '../harm';
import type { Settings } from '../settings';

interface SiteRecord {
  /** Undefined until the site's first event. */
  lastEventAt?: number;
  waitMs: number;
  /** The longest block among the site's events, and the highest index into `HARMS`. */
  worstMs: number;
  worstRank: number;
  unreported?: Tally;
}

type Subject = Pick<Block, 'evidence' | 'startedAt' | 'ownMs' | 'tally'>;

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const INFO_WAIT_MS = 24 * HOUR_MS;
const MUCH_WORSE = 10;
const KEPT_FOR_NEW_SITES = 0.2;
// The hour's limit is divided by these: for `info`, and for `info` and `warning` together.
const SHARE_DIVISORS = [5, 2];

const endOfHourAfter = (minute: number): number => (minute + 1) * MINUTE_MS + HOUR_MS;

/** Decides which detections become events. Times come from the caller. */
export class Throttle {
  /** Until when the hour's limit is used up. */
  readonly budget = { spentUntil: -Infinity };
  readonly #sites: BoundedMap<string, SiteRecord>;
  /** For each minute of the last hour: how many events there were of each harm. */
  readonly #eventsByMinute = new Map<number, number[]>();

  constructor(
    private readonly limits: Pick<Settings, 'cooldownMs' | 'maxEventsPerHour'>,
    onFull?: () => void,
  ) {
    this.#sites = new BoundedMap(MAX_SITES, onFull);
    if (limits.maxEventsPerHour === 0) this.budget.spentUntil = Infinity;
  }

  /** The site's tally since its last event if this is to be one, or else why it is not. */
  admit(
    issue: string,
    { evidence, startedAt: at, ownMs, tally }: Subject,
  ): Tally | 'cooldown' | 'hourly limit' {
    const { cooldownMs } = this.limits;
    const site = this.#sites.get(issue) ?? { waitMs: cooldownMs, worstMs: 0, worstRank: 0 };
    this.#sites.set(issue, site);
    const unreported = (site.unreported = addTallies(site.unreported, tally));
    const rank = HARMS.indexOf(harmOf(evidence.cause, ownMs));
    const { lastEventAt } = site;
    const isWorse = rank > site.worstRank || (!isCheap(ownMs) && ownMs >= site.worstMs * MUCH_WORSE);
    const waitMs = rank === 0 ? Math.max(site.waitMs, INFO_WAIT_MS) : site.waitMs;
    if (cooldownMs > 0 && lastEventAt !== undefined && !isWorse && at < lastEventAt + waitMs)
      return 'cooldown';
    if (!this.#hasRoom(at, rank, lastEventAt === undefined || rank > site.worstRank)) return 'hourly limit';

    const minute = Math.floor(at / MINUTE_MS);
    const events = this.#eventsByMinute.get(minute) ?? HARMS.map(() => 0);
    this.#eventsByMinute.set(minute, events.with(rank, (events[rank] as number) + 1));
    if (this.#recentEvents(at, HARMS.length) >= this.limits.maxEventsPerHour)
      this.budget.spentUntil = endOfHourAfter(Math.min(...this.#eventsByMinute.keys()));
    if (lastEventAt !== undefined) site.waitMs = Math.min(site.waitMs * 2, Math.max(HOUR_MS, cooldownMs));
    site.lastEventAt = at;
    site.worstMs = Math.max(site.worstMs, ownMs);
    site.worstRank = Math.max(site.worstRank, rank);
    site.unreported = undefined;
    return unreported;
  }

  #hasRoom(at: number, rank: number, isNews: boolean): boolean {
    const { cooldownMs, maxEventsPerHour: most } = this.limits;
    const limit = isNews ? most : Math.floor(most * (1 - KEPT_FOR_NEW_SITES));
    const fitsShare = (divisor: number, upTo: number): boolean =>
      cooldownMs === 0 || rank > upTo || this.#recentEvents(at, upTo) < Math.ceil(most / divisor);
    return this.#recentEvents(at, HARMS.length) < limit && SHARE_DIVISORS.every(fitsShare);
  }

  /** The last hour's events, of the harms up to that rank. */
  #recentEvents(at: number, upTo: number): number {
    for (const minute of this.#eventsByMinute.keys())
      if (endOfHourAfter(minute) <= at) this.#eventsByMinute.delete(minute);
    return sum([...this.#eventsByMinute.values()], (events) => sum(events.slice(0, upTo + 1), Number));
  }
}
