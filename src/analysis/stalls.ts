// The stall table: how much time a function may take in one turn, in one callback or in many.
import { SHORTEST_CALLBACK_MS } from '../harm';
import { isLong, type Turn } from '../recording/turn';
import { type Settings, shortestStallMs } from '../settings';
import { greatest, groupBy, sum } from '../util/lists';
import type { Task } from '../util/task';
import { slicesByFunction } from './bursts';
import { findAddonStalls } from './calls';
import type { Context } from './context';
import { type Candidate, newCandidate, type Sample } from './finding';
import { measuredMsOf, type Slice, slicesOf, timeIn } from './slices';
import { heldMsOfCallback } from './time-split';

interface Row {
  /** Which of the turn's slices are added up: each alone, those of one request or job, or those of one function. */
  of: 'callback' | 'job' | 'function';
  /** The least time of the slices together, and of the average one. */
  minTotalMs: number;
  minAverageMs: number;
  /** The stall is reported only from its fifth time in a minute. */
  mustRepeat: boolean;
}

// A callback and the immediate that it yields to run in one turn, and yielding is the cure.
const FEWEST_IN_BURST = 3;
// Code with this much of the threshold as its own time has brought on the collections in its callback.
const OWN_SHARE_FOR_GC = 0.4;

/** A slice goes to the first row that it fits. */
function stallTable(settings: Settings): Row[] {
  const thresholdMs = settings.stallThresholdMs || Infinity;
  return [
    // One long callback.
    { of: 'callback', minTotalMs: thresholdMs, minAverageMs: 0, mustRepeat: false },
    // One request that fans out into many callbacks.
    { of: 'job', minTotalMs: thresholdMs, minAverageMs: 0, mustRepeat: false },
    // A large burst of one function, for any number of requests.
    { of: 'function', minTotalMs: 5 * thresholdMs, minAverageMs: SHORTEST_CALLBACK_MS, mustRepeat: false },
    // A callback past `repeatedStallMs`.
    {
      of: 'callback',
      minTotalMs: shortestStallMs(settings),
      minAverageMs: SHORTEST_CALLBACK_MS,
      mustRepeat: true,
    },
    // A small burst of long callbacks.
    { of: 'function', minTotalMs: thresholdMs, minAverageMs: 20, mustRepeat: true },
  ];
}

/** The group's time and its number of callbacks, if it fits the row. `previous` gives the slice before each. */
function fit(
  row: Row,
  group: readonly Slice[],
  previous: ReadonlyMap<Slice, Slice | undefined>,
): Pick<Candidate, 'durationMs' | 'callbacks'> | undefined {
  const [first] = group;
  if (!first || (row.of !== 'callback' && group.length < FEWEST_IN_BURST)) return undefined;
  const seenMs = timeIn(group, 'ownMs');
  // Callbacks that no probe saw are taken to be like those on both sides of them.
  const afterGaps = group.filter((slice, index) => {
    const before = group[index - 1];
    return before && before === previous.get(slice) && before.callback !== slice.callback;
  });
  const durationMs = seenMs + sum(afterGaps, ({ callback }) => callback.unseenBeforeMs);
  // A probe meets a callback halfway through, on average, unless it was sampled from its start.
  const averageMs = Math.min(seenMs, 2 * measuredMsOf(group)) / group.length;
  // A probe is given all the time since the probe before it. Where one callback serves several requests, a request
  // with a single probe may so get the others' time. It counts only if that probe measured a few milliseconds.
  const isSeenOnce = row.of === 'callback' && first.samples.length === 1 && first.callback.probes.length > 1;
  if (averageMs < (isSeenOnce ? SHORTEST_CALLBACK_MS : row.minAverageMs)) return undefined;
  const countsGc = !row.mustRepeat && durationMs >= row.minTotalMs * OWN_SHARE_FOR_GC;
  if (durationMs + (countsGc ? timeIn(group, 'gcMs') : 0) < row.minTotalMs) return undefined;
  const estimated = Math.round(durationMs / Math.max(1, averageMs));
  return { durationMs, callbacks: group.length > 1 ? Math.max(group.length, estimated) : 1 };
}

function stallOf(
  context: Context,
  group: readonly Slice[],
  facts: Pick<Candidate, 'durationMs'> & Partial<Candidate>,
): Candidate {
  const samples = group.flatMap((slice) => slice.samples);
  // Several requests' burst is shown with the request that took longest.
  const longest = greatest(group, (slice) => timeIn([slice], 'ownMs')) as Slice;
  const { callback, requester } = longest;
  const isOneJob = group.every((slice) => slice.requester.job === requester.job);
  const mayBeHang = timeIn([longest], 'heldMs') >= (context.settings.hangThresholdMs || 0);
  return newCandidate({
    cause: 'stall',
    samples,
    requester: isOneJob ? requester : { ...requester, job: undefined },
    route: context.routeOf?.(requester.asyncContext),
    startedAt: (samples[0] as Sample).startedAt,
    endedAt: (samples.at(-1) as Sample).endedAt,
    heldMs: heldMsOfCallback(callback),
    callbackIds: group.map((slice) => slice.callback.id),
    queued: group[0]?.callback.queued,
    wasSentEarly: mayBeHang && callback.sentEarlyFor.includes(context.subscriberId),
    ...facts,
  });
}

/** Garbage collection or waiting for a CPU, where that is more of a slice than the code's own time. */
function outsideCausesOf(context: Context, slice: Slice, isStall: boolean): Candidate[] {
  const { settings } = context;
  const causes = [
    {
      outsideCause: 'garbageCollection',
      durationMs: isStall ? 0 : timeIn([slice], 'gcMs'),
      fromMs: shortestStallMs(settings),
    },
    {
      outsideCause: 'cpuWait',
      durationMs: timeIn([slice], 'cpuWaitMs'),
      fromMs: settings.stallThresholdMs || Infinity,
    },
  ] as const;
  const withoutCode = { samples: [], callbackIds: [], mustRepeat: true, wasSentEarly: false };
  return causes
    .filter(({ durationMs, fromMs }) => durationMs >= Math.max(fromMs, timeIn([slice], 'ownMs')))
    .map(({ outsideCause, durationMs }) =>
      stallOf(context, [slice], { ...withoutCode, outsideCause, durationMs }),
    );
}

/** Looking for bursts reads source files, since a bundle's source map tells the app's functions from a library's. */
export function* findStalls(
  context: Context,
  { callbacks, gc }: Turn,
  looksForBursts = true,
): Task<Candidate[]> {
  const { settings, isStrict } = context;
  if (!callbacks.some(isLong)) return [];
  const slices: Slice[] = [];
  let turnMs = 0;
  for (const callback of callbacks) {
    slices.push(...slicesOf(context, callback, gc));
    turnMs += heldMsOfCallback(callback) + (callback === callbacks[0] ? 0 : callback.unseenBeforeMs);
    yield;
  }
  const previous = new Map(slices.map((slice, index) => [slice, slices[index - 1]]));
  const notQuick = slices.filter((slice) => 2 * measuredMsOf([slice]) >= SHORTEST_CALLBACK_MS);
  const mayBeBurst =
    looksForBursts && notQuick.length > 1 && turnMs >= (settings.stallThresholdMs || Infinity);
  const groups: Record<Row['of'], Slice[][]> = {
    callback: slices.map((slice) => [slice]),
    job: [...groupBy(slices, ({ requester }) => requester.job).values()],
    function: mayBeBurst ? yield* slicesByFunction(context, slices) : [],
  };

  const stalls: Candidate[] = [];
  const taken = new Map<Slice, Row>();
  const tryRow = (row: Row): void => {
    for (const whole of groups[row.of]) {
      const group = whole.filter((slice) => !taken.has(slice));
      const size = fit(row, group, previous);
      if (!size) continue;
      for (const slice of group) taken.set(slice, row);
      const ofBurst = group.length > 1 && { heldMs: turnMs };
      stalls.push(stallOf(context, group, { ...size, ...ofBurst, mustRepeat: row.mustRepeat }));
    }
  };
  for (const row of stallTable(settings)) if (!row.mustRepeat) tryRow(row);
  yield;
  // An addon's call is part of any stall above. Otherwise it is a stall itself, which the probes must not count again.
  const stalled = new Set(stalls.flatMap(({ callbackIds }) => callbackIds));
  const ofAddons = callbacks.flatMap((each) =>
    stalled.has(each.id) ? [] : findAddonStalls(context, each, gc),
  );
  const withAddons = new Set(ofAddons.flatMap(({ callbackIds }) => callbackIds));
  for (const slice of slices)
    if (withAddons.has(slice.callback.id)) taken.set(slice, stallTable(settings)[0] as Row);
  stalls.push(...ofAddons);
  for (const row of stallTable(settings)) if (row.mustRepeat) tryRow(row);
  if (isStrict) return stalls;
  const outside = slices.flatMap((slice) =>
    outsideCausesOf(context, slice, taken.get(slice)?.mustRepeat === false),
  );
  return [...stalls, ...outside];
}
