// The stall table: how much time a function may take in one turn, in one callback or in many.
import { ERROR_MS, isCheap, SHORTEST_CALLBACK_MS } from '../harm';
import { isLong, PROBE_LANDS_WITHIN_MS, type Turn } from '../recording/turn';
import { shortestStallMs } from '../settings';
import { greatest, groupBy, sum } from '../util/lists';
import type { Task } from '../util/task';
import { slicesByFunction } from './bursts';
import { findAddonStalls } from './calls';
import type { Context } from './context';
import { type Candidate, newCandidate, type Sample } from './finding';
import { burstTallyOf, measuredBlockOf, sampledTallyOf, shortBlockOf } from './estimates';
import { measuredMsOf, type Slice, slicesOf, timeIn } from './slices';
import { heldMsOfCallback } from './time-split';

interface Row {
  /** Which of the turn's slices are added up: each alone, those of one request or job, or those of one function. */
  of: 'callback' | 'job' | 'function' | 'innermostFunction';
  /** The least time of the slices together, and of the average one. */
  minTotalMs: number;
  minAverageMs: number;
  /** The least time from the first probe on. What is seen before that probe may have been other callbacks. */
  minMeasuredMs?: number;
  /** The stall is reported only if it comes often enough for the table in frequent-blocks.ts. */
  isShort: boolean;
}

// A callback and the immediate that it yields to run in one turn, and yielding is the cure.
const FEWEST_IN_BURST = 3;
// Code with this much of the threshold as its own time has brought on the collections in its callback.
const OWN_SHARE_FOR_GC = 0.4;
// Two callbacks of 40 ms can seem one of 80 ms, but the probes in the second never measure this much of that.
const MEASURED_SHARE = 0.6;

/** A slice goes to the first row that it fits. */
function stallTable({ settings, isRepeatable }: Context): Row[] {
  const thresholdMs = settings.stallThresholdMs || Infinity;
  const shortestMs = shortestStallMs(settings);
  const oneLongCallback: Row = { of: 'callback', minTotalMs: thresholdMs, minAverageMs: 0, isShort: false };
  if (isRepeatable) return [oneLongCallback];
  return [
    oneLongCallback,
    // One request that fans out into many callbacks.
    { of: 'job', minTotalMs: thresholdMs, minAverageMs: 0, isShort: false },
    // A large burst of one function, for any number of requests.
    { of: 'function', minTotalMs: 5 * thresholdMs, minAverageMs: SHORTEST_CALLBACK_MS, isShort: false },
    // A small burst. It comes first, so that its callbacks stay together whichever side of the next row they fall on.
    { of: 'innermostFunction', minTotalMs: thresholdMs, minAverageMs: ERROR_MS, isShort: true },
    // A callback past `repeatedStallMs`.
    {
      of: 'callback',
      minTotalMs: shortestMs,
      minAverageMs: 0,
      minMeasuredMs: shortestMs * MEASURED_SHARE,
      isShort: true,
    },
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
  if (measuredMsOf(group) < (row.minMeasuredMs ?? 0)) return undefined;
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
  const countsGc = !row.isShort && durationMs >= row.minTotalMs * OWN_SHARE_FOR_GC;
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
  const withoutCode = { samples: [], callbackIds: [], wasSentEarly: false };
  return causes
    .filter(({ durationMs, fromMs }) => durationMs >= Math.max(fromMs, timeIn([slice], 'ownMs')))
    .map(({ outsideCause, durationMs }) =>
      stallOf(context, [slice], {
        ...withoutCode,
        outsideCause,
        durationMs,
        short: measuredBlockOf(durationMs),
      }),
    );
}

/** Gives each slice to the innermost function that fills it, so that no wrapper adds up its routes' time. */
function withoutOverlap(groups: readonly Slice[][]): Slice[][] {
  const left = new Set(groups.flat());
  return groups.map((group) => group.filter((slice) => left.delete(slice)));
}

/** A callback of the random sample, which stands for those like it that no probe saw. */
function sampledStallOf(context: Context, slice: Slice, isInLongTurn: boolean): Candidate[] {
  const { sampling } = slice.callback;
  const seenMs = timeIn([slice], 'ownMs');
  if (!sampling || isCheap(seenMs)) return [];
  const lateMs = sampling.lateMs + PROBE_LANDS_WITHIN_MS / 2;
  const short = { seenMs, measuredMs: measuredMsOf([slice]), lateMs, isInLongTurn, isSampled: true };
  return [stallOf(context, [slice], { durationMs: seenMs, tally: sampledTallyOf([slice]), short })];
}

/**
 * `isFinal` is false for a callback that may still be running, which is then judged by itself and with no file read.
 * Looking for bursts reads source files, since a bundle's source map tells the app's functions from a library's.
 */
export function* findStalls(context: Context, { callbacks, gc }: Turn, isFinal = true): Task<Candidate[]> {
  const { settings, isStrict } = context;
  if (!settings.stallThresholdMs || !callbacks.some(isLong)) return [];
  const slices: Slice[] = [];
  let turnMs = 0;
  for (const callback of callbacks) {
    slices.push(...slicesOf(context, callback, gc));
    turnMs += heldMsOfCallback(callback) + (callback === callbacks[0] ? 0 : callback.unseenBeforeMs);
    yield;
  }
  const previous = new Map(slices.map((slice, index) => [slice, slices[index - 1]]));
  const notQuick = slices.filter((slice) => 2 * measuredMsOf([slice]) >= SHORTEST_CALLBACK_MS);
  const isInLongTurn = turnMs >= settings.stallThresholdMs;
  const byFunction =
    isFinal && notQuick.length > 1 && isInLongTurn ? yield* slicesByFunction(context, slices) : [];
  const groups: Record<Row['of'], Slice[][]> = {
    callback: slices.map((slice) => [slice]),
    job: [...groupBy(slices, ({ requester }) => requester.job).values()],
    function: byFunction,
    innermostFunction: withoutOverlap(byFunction),
  };

  const left = new Set(slices);
  const takeBy = (row: Row): Candidate[] =>
    groups[row.of].flatMap((whole) => {
      const group = whole.filter((slice) => left.has(slice));
      const size = fit(row, group, previous);
      if (!size) return [];
      for (const slice of group) left.delete(slice);
      const short = row.isShort ? shortBlockOf(group, isInLongTurn) : undefined;
      const ofBurst = group.length > 1 && { heldMs: turnMs, tally: burstTallyOf(group, size.durationMs) };
      return stallOf(context, group, { ...size, ...ofBurst, short });
    });
  const rows = stallTable(context);
  const long = rows.filter(({ isShort }) => !isShort).flatMap(takeBy);
  const outside = isStrict
    ? []
    : slices.flatMap((slice) => outsideCausesOf(context, slice, !left.has(slice)));
  yield;

  // An addon's call is part of any long stall. Otherwise it is a stall itself, which its probes must not count again.
  const stalled = new Set(long.flatMap(({ callbackIds }) => callbackIds));
  const ofAddons = callbacks.flatMap((each) =>
    stalled.has(each.id) && !context.isRepeatable ? [] : findAddonStalls(context, each, gc),
  );
  const withAddons = new Set(ofAddons.flatMap(({ callbackIds }) => callbackIds));
  for (const slice of slices) if (withAddons.has(slice.callback.id)) left.delete(slice);
  if (!settings.repeatedStallMs) return [...long, ...ofAddons, ...outside];

  const short = rows.filter(({ isShort }) => isShort).flatMap(takeBy);
  const sampled = isFinal ? [...left].flatMap((slice) => sampledStallOf(context, slice, isInLongTurn)) : [];
  return [...long, ...ofAddons, ...short, ...sampled, ...outside];
}
