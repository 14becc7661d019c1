// Decides which findings become events: each site has a cooldown, and all of them share the hour's limit.
import { harmOf, HARMS, isCheap, MINUTE_MS } from '../harm';
import { sum } from '../util/lists';
import type { Context } from './context';
import type { Finding } from './finding';
import type { Cooldown, SiteRecord } from './site-records';
import { addUnreported, takeUnreported, unreportedMsOf, WORTH_AN_EVENT_MS } from './totals';

type Blocking = Pick<Finding, 'cause' | 'startedAt' | 'ownMs'>;

const HOUR_MS = 60 * MINUTE_MS;
// A site whose calls are too short to matter reports once a day, however short `cooldownMs` is.
const INFO_WAIT_MS = 24 * HOUR_MS;
// A block that is not cheap, and this many times its site's worst so far, does not wait for the cooldown.
const MUCH_WORSE = 10;
// Neither does a site's first error from another route or job, up to this many times.
const MAX_EVENTS_FOR_TRIGGERS = 3;
const MAX_LISTED_TRIGGERS = 20;
const KEPT_FOR_NEW_SITES = 0.2;
// The hour's limit is divided by these: for `info`, and for `info` and `warning` together.
const SHARE_DIVISORS = [5, 2];

const rankOf = ({ cause, ownMs }: Blocking): number => HARMS.indexOf(harmOf(cause, ownMs));

/** Blocking that is worse than any of the site's events does not wait for the cooldown. */
export function isInCooldown({ settings }: Context, { cooldown }: SiteRecord, blocking: Blocking): boolean {
  if (!cooldown || settings.cooldownMs === 0) return false;
  const { startedAt, ownMs } = blocking;
  const rank = rankOf(blocking);
  const isWorse = rank > cooldown.worstRank || (!isCheap(ownMs) && ownMs >= cooldown.worstMs * MUCH_WORSE);
  const waitMs = rank === 0 ? Math.max(cooldown.waitMs, INFO_WAIT_MS) : cooldown.waitMs;
  return !isWorse && startedAt < cooldown.lastEventAt + waitMs;
}

/** The events in the hour before `at`, of the harms up to that rank. */
function countRecentEvents({ history: { eventsByMinute } }: Context, at: number, upToRank: number): number {
  for (const minute of eventsByMinute.keys())
    if ((minute + 1) * MINUTE_MS + HOUR_MS <= at) eventsByMinute.delete(minute);
  return sum([...eventsByMinute.values()], (events) => sum(events.slice(0, upToRank + 1), Number));
}

export function fitsInHour(context: Context, finding: Finding): boolean {
  const { cooldownMs, maxEventsPerHour: most } = context.settings;
  const rank = rankOf(finding);
  const isNews = rank > (finding.record.cooldown?.worstRank ?? -1);
  // With a limit of one, nothing can be kept back, or a site would never have a second event.
  const limit = isNews || most === 1 ? most : Math.floor(most * (1 - KEPT_FOR_NEW_SITES));
  const recent = (upToRank: number): number => countRecentEvents(context, finding.startedAt, upToRank);
  const fitsShare = (divisor: number, upToRank: number): boolean =>
    cooldownMs === 0 || rank > upToRank || recent(upToRank) < Math.ceil(most / divisor);
  return recent(HARMS.length) < limit && SHARE_DIVISORS.every(fitsShare);
}

export function countInHour({ history }: Context, finding: Finding): void {
  const rank = rankOf(finding);
  const minute = Math.floor(finding.startedAt / MINUTE_MS);
  const events = history.eventsByMinute.get(minute) ?? HARMS.map(() => 0);
  history.eventsByMinute.set(minute, events.with(rank, (events[rank] as number) + 1));
  history.updatedAt = Math.max(history.updatedAt, finding.endedAt);
}

/** The finding is an `error`, and the site's first from its route or job. */
function hasNewTrigger(finding: Finding): boolean {
  const { record, trigger } = finding;
  if (trigger === undefined || HARMS[rankOf(finding)] !== 'error') return false;
  return record.eventsForTriggers < MAX_EVENTS_FOR_TRIGGERS && !record.listedTriggers.includes(trigger);
}

/** Why the finding is not to be an event, if it is not. */
export function reasonToHold(
  context: Context,
  finding: Finding,
): 'notRepeated' | 'cooldown' | 'hourly limit' | undefined {
  const { record, short, tally, isTooRare } = finding;
  // One sampled callback says next to nothing, so its site's events have a second of them at least.
  const unreportedMs = unreportedMsOf(record) + tally.totalMs;
  if (isTooRare || (short?.isSampled && unreportedMs < WORTH_AN_EVENT_MS)) return 'notRepeated';
  if (isInCooldown(context, record, finding) && !hasNewTrigger(finding)) return 'cooldown';
  return fitsInHour(context, finding) ? undefined : 'hourly limit';
}

function nextWaitMs({ settings: { cooldownMs } }: Context, last: Cooldown | undefined): number {
  return last ? Math.min(last.waitMs * 2, Math.max(HOUR_MS, cooldownMs)) : cooldownMs;
}

/** Starts the site's cooldown. Gives the finding with all that the site has done since its last event. */
export function countEvent(context: Context, finding: Finding): Finding {
  const { history } = context;
  const { record, startedAt, endedAt, ownMs, trigger } = finding;
  const last = record.cooldown;
  const rank = rankOf(finding);
  // An event for another route does not make the wait longer, or three routes would make it eight times as long.
  const isForTrigger = last !== undefined && isInCooldown(context, record, finding) && hasNewTrigger(finding);
  if (isForTrigger) record.eventsForTriggers++;
  record.cooldown = {
    lastEventAt: startedAt,
    waitMs: isForTrigger ? last.waitMs : nextWaitMs(context, last),
    worstMs: Math.max(last?.worstMs ?? 0, ownMs),
    worstRank: Math.max(last?.worstRank ?? 0, rank),
  };

  countInHour(context, finding);
  if (HARMS[record.cooldown.worstRank] === 'error') history.errorCooldowns.set(record.issue, record.cooldown);

  addUnreported(finding);
  const event = { ...finding, ...takeUnreported(record, endedAt) };
  const listed = [...record.listedTriggers, ...event.triggers.map(({ name }) => name), trigger ?? []].flat();
  record.listedTriggers = [...new Set(listed)].slice(-MAX_LISTED_TRIGGERS);
  return event;
}
