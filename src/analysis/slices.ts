import type { Callback, GarbageCollections } from '../recording/turn';
import { sum } from '../util/lists';
import type { Context } from './context';
import type { Sample } from './finding';
import type { Requester } from './requester';
import { quietBy } from './rules';
import { probeSamplesOf } from './samples';

/** The probes' samples of one callback, or of one request's part of it, that no rule keeps quiet. */
export interface Slice {
  readonly callback: Callback;
  readonly requester: Requester;
  readonly samples: readonly [Sample, ...Sample[]];
}

export function timeIn(slices: readonly Slice[], cause: 'heldMs' | 'ownMs' | 'gcMs' | 'cpuWaitMs'): number {
  return sum(slices, ({ samples }) => sum(samples, (sample) => sample[cause]));
}

/** The slices' own time from their first probes on, which cannot have been other callbacks'. */
export function measuredMsOf(slices: readonly Slice[]): number {
  return timeIn(slices, 'ownMs') - sum(slices, ({ samples: [first] }) => first.leadMs ?? 0);
}

export function slicesOf(context: Context, callback: Callback, gc?: GarbageCollections): Slice[] {
  const thresholdMs = context.settings.stallThresholdMs || Infinity;
  return probeSamplesOf(context, callback, gc).flatMap((all) => {
    const isWorthSaying = sum(all, ({ heldMs }) => heldMs) >= thresholdMs;
    const [first, ...rest] = all.filter((sample) => {
      const rule = quietBy(context, 'sample', sample);
      if (rule && isWorthSaying) context.log.say(`A stall was not reported: ${rule}.`);
      return !rule;
    });
    return first ? { callback, requester: first.requester, samples: [first, ...rest] as const } : [];
  });
}
