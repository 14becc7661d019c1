// Adds up what a site does between two of its events.
import { addTallies } from '../harm';
import type { Finding } from './finding';
import type { SiteRecord, Totals } from './site-records';
import { addToTrigger, dearestTriggers } from './triggers';

/** Totals of this much are worth an event by themselves. */
export const WORTH_AN_EVENT_MS = 1000;

export const unreportedMsOf = ({ unreported }: SiteRecord): number => unreported?.tally.totalMs ?? 0;

/** Keeps what a site has done for its next event. */
export function addUnreported(
  block: Pick<Finding, 'record' | 'tally' | 'trigger' | 'triggers' | 'startedAt'>,
): void {
  const { record, tally, trigger, startedAt } = block;
  record.unreportedSince ??= startedAt;
  record.lastBlockAt = startedAt;
  let triggers = record.unreported?.triggers ?? [];
  for (const part of block.triggers ?? [{ name: trigger, ...tally }])
    triggers = addToTrigger(triggers, part.name, part);
  record.unreported = { tally: addTallies(record.unreported?.tally, tally), triggers };
}

/** Gives the site's totals for an event at that time, and starts to count afresh. The site must have some. */
export function takeUnreported(record: SiteRecord, at: number): Totals & { periodMs: number } {
  const { tally, triggers } = record.unreported as Totals;
  const periodMs = at - (record.unreportedSince ?? at);
  record.unreported = undefined;
  record.unreportedSince = at;
  return { tally, triggers: dearestTriggers(triggers), periodMs };
}
