// The table of frequent blocks: how much time a function may take in one minute, in blocks that are each too short
// to be a stall. A site's record holds its short blocks of the last minute.
import { addTallies, ERROR_MS, MINUTE_MS, type Trigger } from '../harm';
import { type Settings, shortestStallMs } from '../settings';
import { sum } from '../util/lists';
import type { Context } from './context';
import type { Finding } from './finding';
import type { Requester } from './requester';
import type { RecentBlock } from './site-records';
import { addToTrigger } from './triggers';

interface Row {
  /** The least time of the blocks together, and of their average callback. */
  minTotalMs: number;
  minAverageMs: number;
  /** The least number of requests or jobs that they serve. One job that yields between slices has done its part. */
  minRequesters?: number;
  /** Only blocks in turns of `stallThresholdMs` or more count. */
  needsLongTurn?: boolean;
}

/** No row is reached with fewer callbacks than this. */
export const FEWEST_CALLBACKS = 5;
// A sampled block stands for 20 ms at least, so this many are enough for any row.
const MAX_RECENT = 400;
// Callbacks that seem this much longer than their probes show were given the time of others before them.
const SEEMS_LONGER = 1.25;

function frequentTable(settings: Settings): Row[] {
  return [
    { minTotalMs: 0, minAverageMs: shortestStallMs(settings) },
    { minTotalMs: 1000, minAverageMs: 50 },
    { minTotalMs: 1000, minAverageMs: ERROR_MS, minRequesters: 3, needsLongTurn: true },
    { minTotalMs: 6000, minAverageMs: ERROR_MS, minRequesters: 20 },
  ];
}

const idsOfJobs = new WeakMap<object, number>();
let lastId = 0;

/** A number that stands for the request or job, so that no record keeps a scope alive. Undefined outside any. */
function idOf({ job, isInRequest }: Requester): number | undefined {
  // Without scopes, as in log mode, requests that overlap cannot be told apart, and each block counts as another's.
  if (job === undefined) return isInRequest ? --lastId : undefined;
  if (typeof job === 'number') return job;
  const id = idsOfJobs.get(job as object) ?? --lastId;
  idsOfJobs.set(job as object, id);
  return id;
}

/**
 * How long the blocks' callbacks are. Node does not tell when a callback begins, so the time that was seen may include
 * others before it. The time from the first probe on is certain, and is half of what probes can reach, on average.
 */
function lengthOf(blocks: readonly RecentBlock[]): { likelyMs: number; leastMs: number } {
  const mean = (key: 'seenMs' | 'measuredMs' | 'lateMs'): number =>
    sum(blocks, (block) => block[key] * block.callbacks) / sum(blocks, ({ callbacks }) => callbacks);
  const reachedMs = Math.min(2 * mean('measuredMs'), Math.max(...blocks.map(({ measuredMs }) => measuredMs)));
  const shownMs = reachedMs + mean('lateMs');
  const seenMs = mean('seenMs');
  if (seenMs > shownMs * SEEMS_LONGER) return { likelyMs: shownMs, leastMs: reachedMs };
  return { likelyMs: seenMs, leastMs: Math.min(seenMs, shownMs) };
}

function countRequesters(blocks: readonly RecentBlock[]): number {
  const inBursts = sum(blocks, ({ callbacks }) => (callbacks > 1 ? callbacks : 0));
  return inBursts + new Set(blocks.flatMap(({ requesterId }) => requesterId ?? [])).size;
}

/** The length of the average callback that counts for the row, if the row is reached. */
function tryRow(row: Row, recent: readonly RecentBlock[]): number | undefined {
  const blocks = recent.filter(
    ({ seenMs, isInLongTurn }) => seenMs >= row.minAverageMs && (isInLongTurn || !row.needsLongTurn),
  );
  if (sum(blocks, ({ callbacks }) => callbacks) < FEWEST_CALLBACKS) return undefined;
  if (sum(blocks, ({ tally }) => tally.totalMs) < row.minTotalMs) return undefined;
  if (countRequesters(blocks) < (row.minRequesters ?? 0)) return undefined;
  const { likelyMs, leastMs } = lengthOf(blocks);
  return leastMs >= row.minAverageMs ? likelyMs : undefined;
}

/**
 * Adds a short block to its site's last minute. Once a row is reached, this gives the finding with all of that minute's
 * blocks that are in no totals yet. Until then it gives nothing, unless the site is an issue and so has totals to add to.
 */
export function addShortBlock({ settings }: Context, finding: Finding): Finding | undefined {
  const { record, short, startedAt, tally, trigger, callbacks, requester } = finding;
  if (!short) return finding;
  const block = {
    ...short,
    startedAt,
    tally,
    trigger,
    callbacks,
    requesterId: idOf(requester),
    isCounted: false,
  };
  const recent = [...record.recentBlocks.filter((each) => startedAt - each.startedAt < MINUTE_MS), block];
  record.recentBlocks = recent.slice(-MAX_RECENT);

  const averageMs = frequentTable(settings).reduce<number | undefined>(
    (found, row) => found ?? tryRow(row, recent),
    undefined,
  );
  if (averageMs === undefined && !record.cooldown) return undefined;
  const uncounted = recent.filter(({ isCounted }) => !isCounted);
  let triggers: readonly Trigger[] = [];
  for (const each of uncounted) {
    each.isCounted = true;
    triggers = addToTrigger(triggers, each.trigger, each.tally);
  }
  const counted = { ...finding, tally: uncounted.map((each) => each.tally).reduce(addTallies), triggers };
  if (averageMs === undefined) return { ...counted, isTooRare: true };
  return { ...counted, lastMinute: { averageMs, totalMs: sum(recent, (each) => each.tally.totalMs) } };
}
