// Adds up what a site does between two of its events.
import { addTallies } from '../harm';
import type { Finding } from './finding';
import type { SiteRecord, Totals } from './site-records';
import { addToTrigger, dearestTriggers } from './triggers';

/** Totals of this much are sent even when no block comes to carry them. */
export const WORTH_AN_EVENT_MS = 1000;

/** Keeps what a site has done for its next event. */
export function addUnreported(block: Pick<Finding, 'record' | 'tally' | 'trigger' | 'startedAt'>): void {
  const { record, tally, trigger, startedAt } = block;
  record.unreportedSince ??= startedAt;
  record.lastBlockAt = startedAt;
  record.unreported = {
    tally: addTallies(record.unreported?.tally, tally),
    triggers: addToTrigger(record.unreported?.triggers ?? [], trigger, tally),
  };
}

/** Gives the site's totals for an event at that time, and starts to count afresh. The site must have some. */
export function takeUnreported(record: SiteRecord, at: number): Totals & { periodMs: number } {
  const { tally, triggers } = record.unreported as Totals;
  const periodMs = at - (record.unreportedSince ?? at);
  record.unreported = undefined;
  record.unreportedSince = at;
  return { tally, triggers: dearestTriggers(triggers), periodMs };
}
