import { MAX_FRAMES } from '../recording/probe/stack-copy';
import type { Callback, GarbageCollections } from '../recording/turn';
import { functionKey } from '../stack/frame';
import { groupBy, sum } from '../util/lists';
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

/**
 * A test runner goes from its own set-up to one test after another, all in one callback. Taken together, many quick
 * tests would be a stall, and a slow test would hide behind a slower one. A test is its stack's outermost app frame.
 */
function byTest({ callSites }: Context, { calls }: Callback, samples: readonly Sample[]): Sample[][] {
  const testOf = ({ frames }: Sample): string => {
    if (frames.length >= MAX_FRAMES) return 'a stack that was cut short';
    const outermost = frames.findLast(({ file }) => callSites.origins.ownerOf(file).role === 'app');
    return outermost ? functionKey(outermost) : 'no app frame';
  };
  // An addon's slow call is then always a stall of its own, however long the rest of its test took.
  const others = samples.filter(({ api }) => !calls.some((call) => call.api.addon && call.api.name === api));
  return [...groupBy(others, testOf).values()];
}

export function slicesOf(context: Context, callback: Callback, gc?: GarbageCollections): Slice[] {
  const thresholdMs = context.settings.stallThresholdMs || Infinity;
  const byRequest = probeSamplesOf(context, callback, gc);
  const parts = context.isRepeatable ? byRequest.flatMap((all) => byTest(context, callback, all)) : byRequest;
  return parts.flatMap((all) => {
    const isWorthSaying = sum(all, ({ heldMs }) => heldMs) >= thresholdMs;
    const [first, ...rest] = all.filter((sample) => {
      const rule = quietBy(context, 'sample', sample);
      if (rule && isWorthSaying) context.log.say(`A stall was not reported: ${rule}.`);
      return !rule;
    });
    return first ? { callback, requester: first.requester, samples: [first, ...rest] as const } : [];
  });
}
