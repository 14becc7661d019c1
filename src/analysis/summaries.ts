// A site's totals go out with its next event. When no next event is coming, a summary carries them instead.
import { harmOf } from '../harm';
import type { Context } from './context';
import { type Finding, newCandidate } from './finding';
import { NO_REQUESTER } from './requester';
import type { KeptFinding, SiteRecord } from './site-records';
import { countInHour, fitsInHour } from './throttle';
import { takeUnreported, unreportedMsOf, WORTH_AN_EVENT_MS } from './totals';

const MAX_AT_CLOSE = 5;

/** Keeps what a summary needs of the finding, if that is an `error`. */
export function keepForSummary(finding: Finding): void {
  const { record, cause, site, api, outsideCause, durationMs, ownMs, calls, callbacks, short, pool } =
    finding;
  if (harmOf(cause, ownMs) === 'error')
    record.lastError = { cause, site, api, outsideCause, durationMs, calls, callbacks, short, pool };
}

function summaryOf(record: SiteRecord, at: number): Finding {
  const { site, ...block } = record.lastError as KeptFinding;
  const candidate = newCandidate({
    ...block,
    samples: [],
    requester: NO_REQUESTER,
    startedAt: at,
    endedAt: at,
  });
  return { ...candidate, site, record, isSummary: true };
}

/** The site has not blocked for `cooldownMs`, and its wait is over, so that any block would now be an event. */
function hasGoneQuiet({ settings, now }: Context, { cooldown, lastBlockAt = 0 }: SiteRecord): boolean {
  const waitEndsAt = cooldown ? cooldown.lastEventAt + cooldown.waitMs : 0;
  return now() >= Math.max(waitEndsAt, lastBlockAt + settings.cooldownMs);
}

/** Gives the summaries that are due, dearest first, and counts each as sent. A summary starts no cooldown. */
export function takeSummaries(context: Context, reason: 'quiet' | 'close'): Finding[] {
  const due = context.records
    .filter((record) => record.lastError !== undefined && unreportedMsOf(record) >= WORTH_AN_EVENT_MS)
    .filter((record) => reason === 'close' || hasGoneQuiet(context, record))
    .sort((a, b) => unreportedMsOf(b) - unreportedMsOf(a));
  const at = context.now();
  return due.slice(0, reason === 'close' ? MAX_AT_CLOSE : undefined).flatMap((record) => {
    const summary = summaryOf(record, at);
    if (!fitsInHour(context, summary)) return [];
    countInHour(context, summary);
    return { ...summary, ...takeUnreported(record, at) };
  });
}
