// The one rule for stalls: a function's time in a turn, in one callback or in many.
import { type Block, newBlock, type OUTSIDE_CAUSES } from '../policy/block';
import { shortestStallMs } from '../settings';
import { greatest, groupBy, sum } from '../util/lists';
import type { Task } from '../util/task';
import type { Lens } from '../monitor/lens';
import { withRoute } from './requester';
import { bySharedFunction } from '../monitor/shared-function';
import { type Stretch, stretchesOf } from '../monitor/stretches';
import type { Callback, LoopSample } from '../recording/turn';

interface Row {
  /** Which stretches are added up. */
  of: 'callback' | 'job' | 'function';
  totalMs: number;
  averageMs: number;
  mustRepeat: boolean;
}

/** Shorter callbacks have no line to change: the server is only busy. */
export const SHORTEST_CALLBACK_MS = 5;
// A callback and the immediate that it yields to run in one turn, and yielding is the cure.
const FEWEST_IN_BURST = 3;
// Code with this much of the threshold as its own time has brought on the collections in its callback.
const OWN_SHARE_FOR_GC = 0.4;

/** A stretch goes to the first row that it fits. */
function rowsFor(thresholdMs: number, shortestMs: number): Row[] {
  return [
    { of: 'callback', totalMs: thresholdMs, averageMs: 0, mustRepeat: false },
    { of: 'job', totalMs: thresholdMs, averageMs: 0, mustRepeat: false },
    { of: 'function', totalMs: 5 * thresholdMs, averageMs: SHORTEST_CALLBACK_MS, mustRepeat: false },
    { of: 'callback', totalMs: shortestMs, averageMs: SHORTEST_CALLBACK_MS, mustRepeat: true },
    { of: 'function', totalMs: thresholdMs, averageMs: 20, mustRepeat: true },
  ];
}

/** Callbacks that no probe saw are taken to be like those on both sides of them. */
function measure(
  group: readonly Stretch[],
  before: Map<Stretch, unknown>,
): { ownMs: number; averageMs: number } {
  const ownMs = sum(group, (each) => each.ownMs);
  const unseenMs = group.reduce(
    (total, each, index) =>
      total + (index > 0 && before.get(each) === group[index - 1] ? each.unseenBeforeMs : 0),
    0,
  );
  // A probe meets a callback halfway through, on average, unless it was sampled from its start.
  const averageMs = Math.min(ownMs, 2 * sum(group, (each) => each.measuredMs)) / group.length;
  return { ownMs: ownMs + unseenMs, averageMs };
}

function stallOf(
  lens: Lens,
  group: readonly Stretch[],
  facts: Pick<Block, 'durationMs'> & Partial<Block>,
): Block {
  const samples = group.flatMap((each) => each.samples);
  const [first, last] = [samples[0], samples.at(-1)] as [LoopSample, LoopSample];
  const longest = greatest(group, (each) => each.ownMs) as Stretch;
  const { callback, heldMs } = longest;
  const requester = withRoute(lens, longest.requester, longest.moment);
  const sent =
    heldMs >= (lens.policy.context.settings.hangThresholdMs || 0) && callback.earlySends?.get(lens.id);
  return newBlock({
    evidence: { cause: 'stall', samples },
    // Several requests' burst is shown with the one that took longest.
    requester: group.every((each) => each.requester.job === requester.job)
      ? requester
      : { ...requester, job: undefined },
    startedAt: first.at - first.heldMs,
    endedAt: last.at,
    heldMs: callback.heldMs,
    callbackIds: group.map((each) => each.callback.id),
    queued: group[0]?.callback.queued,
    wasSentEarly: !!sent && sent() !== false,
    ...facts,
  });
}

/** Garbage collection or waiting for a CPU, where that is more of a stretch than the code's own time. */
function outsideCausesOf(lens: Lens, stretch: Stretch, isBlamed: boolean): Block[] {
  const { settings } = lens.policy.context;
  const causes: [keyof typeof OUTSIDE_CAUSES, number, number][] = [
    ['garbageCollection', isBlamed ? 0 : stretch.gcMs, shortestStallMs(settings)],
    ['cpuWait', stretch.waitMs, settings.stallThresholdMs || Infinity],
  ];
  return causes
    .filter(([, durationMs, fromMs]) => durationMs >= Math.max(fromMs, stretch.ownMs))
    .map(([outsideCause, durationMs]) => {
      const evidence = { cause: 'stall', samples: [], outsideCause } as const;
      return stallOf(lens, [stretch], {
        evidence,
        durationMs,
        mustRepeat: true,
        wasSentEarly: false,
        callbackIds: [],
      });
    });
}

export function* stallsOf(lens: Lens, callbacks: readonly Callback[]): Task<Block[]> {
  const { settings, isStrict } = lens.policy.context;
  const thresholdMs = settings.stallThresholdMs || Infinity;
  const all: Stretch[] = [];
  for (const callback of callbacks) {
    all.push(...stretchesOf(lens, callback));
    yield;
  }
  const before = new Map(all.map((each, index) => [each, all[index - 1]]));
  const turnMs = sum(callbacks, (each) => each.heldMs + (each === callbacks[0] ? 0 : each.unseenBeforeMs));
  const mayBeBurst = all.filter(({ measuredMs }) => 2 * measuredMs >= SHORTEST_CALLBACK_MS).length > 1;
  const groups: Record<Row['of'], Stretch[][]> = {
    callback: all.map((each) => [each]),
    job: [...groupBy(all, ({ requester }) => requester.job).values()],
    function: mayBeBurst && turnMs >= thresholdMs ? yield* bySharedFunction(all) : [],
  };

  const stalls: Block[] = [];
  const taken = new Map<Stretch, Row>();
  for (const row of rowsFor(thresholdMs, shortestStallMs(settings))) {
    for (const whole of groups[row.of]) {
      const group = whole.filter((each) => !taken.has(each));
      if (group.length < (row.of === 'callback' ? 1 : FEWEST_IN_BURST)) continue;
      const { ownMs, averageMs } = measure(group, before);
      // Requests that share a callback are told apart only where a sample falls, so a long one has to show twice.
      const isPart =
        row.of === 'callback' && group[0]?.samples.length === 1 && group[0].callback.samples.length > 1;
      if (isPart && averageMs < SHORTEST_CALLBACK_MS) continue;
      const countsGc = !row.mustRepeat && ownMs >= row.totalMs * OWN_SHARE_FOR_GC;
      const gcMs = countsGc ? sum(group, (each) => each.gcMs) : 0;
      if (ownMs + gcMs < row.totalMs || averageMs < row.averageMs) continue;
      group.forEach((each) => taken.set(each, row));
      const count = Math.max(group.length, Math.round(ownMs / Math.max(1, averageMs)));
      const burst = group.length > 1 && { callbacks: count, heldMs: turnMs };
      stalls.push(stallOf(lens, group, { durationMs: ownMs, mustRepeat: row.mustRepeat, ...burst }));
    }
    yield;
  }
  if (isStrict) return stalls;
  return [
    ...stalls,
    ...all.flatMap((each) => outsideCausesOf(lens, each, taken.get(each)?.mustRepeat === false)),
  ];
}
