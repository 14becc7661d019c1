import { BoundedMap } from '../util/bounded-map';
import { addTallies, isCheap, MAX_SITES, type Tally } from './harm';
import type { Settings } from './settings';

interface SiteRecord {
  /** Undefined until the site's first event. */
  nextEventAt?: number;
  waitMs: number;
  /** The longest block among the site's events. */
  worstMs: number;
  unreported?: Tally;
}

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const MUCH_WORSE = 10;
const KEPT_FOR_NEW_SITES = 0.2;

/** Decides which detections become events. Times come from the caller. */
export class Throttle {
  readonly #sites: BoundedMap<string, SiteRecord>;
  readonly #eventsByMinute = new Map<number, number>();
  #eventsInHour = 0;

  constructor(
    private readonly limits: Pick<Settings, 'cooldownMs' | 'maxEventsPerHour'>,
    onFull?: () => void,
  ) {
    this.#sites = new BoundedMap(MAX_SITES, onFull);
  }

  /** The site's tally since its last event if this is to be one, or else why it is not. */
  admit(key: string, tally: Tally, at: number, heldMs = 0): Tally | 'cooldown' | 'hourly limit' {
    const { cooldownMs, maxEventsPerHour } = this.limits;
    let site = this.#sites.get(key);
    if (!site) this.#sites.set(key, (site = { waitMs: cooldownMs, worstMs: 0 }));
    const unreported = (site.unreported = addTallies(site.unreported, tally));
    const isRepeat = site.nextEventAt !== undefined;
    const isMuchWorse = !isCheap(heldMs) && heldMs >= site.worstMs * MUCH_WORSE;
    if (cooldownMs > 0 && !isMuchWorse && at < (site.nextEventAt ?? -Infinity)) return 'cooldown';
    const limit = isRepeat ? Math.floor(maxEventsPerHour * (1 - KEPT_FOR_NEW_SITES)) : maxEventsPerHour;
    if (this.#recentEvents(at) >= limit) return 'hourly limit';

    const minute = Math.floor(at / MINUTE_MS);
    this.#eventsByMinute.set(minute, (this.#eventsByMinute.get(minute) ?? 0) + 1);
    this.#eventsInHour++;
    site.nextEventAt = at + site.waitMs;
    site.waitMs = Math.min(site.waitMs * 2, Math.max(HOUR_MS, cooldownMs));
    site.worstMs = Math.max(site.worstMs, heldMs);
    site.unreported = undefined;
    return unreported;
  }

  isSpent(at: number): boolean {
    return this.#recentEvents(at) >= this.limits.maxEventsPerHour;
  }

  #recentEvents(at: number): number {
    for (const [minute, events] of this.#eventsByMinute) {
      if ((minute + 1) * MINUTE_MS + HOUR_MS > at) break;
      this.#eventsByMinute.delete(minute);
      this.#eventsInHour -= events;
    }
    return this.#eventsInHour;
  }
}
