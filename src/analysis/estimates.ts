// Works out, from the callbacks that probes saw, the figures of all that ran.
import { SHORTEST_CALLBACK_MS, type Tally, tallyOf } from '../harm';
import { PROBE_LANDS_WITHIN_MS } from '../recording/turn';
import { sum } from '../util/lists';
import type { ShortBlock } from './site-records';
import { measuredMsOf, type Slice, timeIn } from './slices';
import { heldMsOfCallback } from './time-split';

// A callback that was only just long enough to be sampled would otherwise stand for any number of others.
const LEAST_CHANCE = 0.05;

/** How many times its own time the slice stands for: 1 divided by its chance to be in the sample, or 0 if it is not. */
function weightOf(slice: Slice): number {
  const { callback, requester } = slice;
  if (!callback.sampling) return 0;
  const { everyMs, lateMs } = callback.sampling;
  const heldMs = heldMsOfCallback(callback);
  // Only a request's start marks a boundary between callbacks. With none, a callback is seen with all those since the
  // last beat, and the better guess is that the beat came halfway through it.
  const { identity } = requester.asyncContext;
  const isRequest = identity ? identity.request !== undefined : requester.isInRequest;
  const sinceBeatMs = heldMs - (slice.samples[0].leadMs ?? 0) + lateMs;
  const lengthMs = isRequest ? heldMs : Math.min(heldMs, 2 * sinceBeatMs);
  const chance = (lengthMs - lateMs - PROBE_LANDS_WITHIN_MS) / everyMs;
  return lengthMs / heldMs / Math.min(1, Math.max(LEAST_CHANCE, chance));
}

/** The count and time of all the callbacks that the slices stand for. */
export function sampledTallyOf(slices: readonly Slice[]): Tally {
  return {
    count: sum(slices, weightOf),
    totalMs: sum(slices, (slice) => timeIn([slice], 'ownMs') * weightOf(slice)),
    maxMs: Math.max(...slices.map((slice) => timeIn([slice], 'ownMs'))),
    estimated: true,
  };
}

/** A burst counts as one stall. Where probes ran short and saw only part of it, the random sample shows more. */
export function burstTallyOf(slices: readonly Slice[], durationMs: number): Tally {
  const { totalMs } = sampledTallyOf(slices);
  return totalMs > durationMs ? { ...tallyOf(durationMs), totalMs, estimated: true } : tallyOf(durationMs);
}

/** For a block whose length is taken as it was seen. */
export function measuredBlockOf(durationMs: number, isInLongTurn = false): ShortBlock {
  return { seenMs: durationMs, measuredMs: durationMs, lateMs: 0, isInLongTurn, isSampled: false };
}

/** For one callback past `repeatedStallMs`, or a burst. */
export function shortBlockOf(slices: readonly Slice[], isInLongTurn: boolean): ShortBlock {
  const block = measuredBlockOf(timeIn(slices, 'ownMs') / slices.length, isInLongTurn);
  if (slices.length === 1) return block;
  return { ...block, measuredMs: measuredMsOf(slices) / slices.length, lateMs: SHORTEST_CALLBACK_MS };
}
