// Finds the functions that fill several callbacks of one turn.
import { isRunningUserCode } from '../stack/code-owner';
import { trimStack } from '../stack/frame-filter';
import { sum } from '../util/lists';
import type { Task } from '../util/task';
import { CallTree, MIN_EVIDENCE, MOST } from './call-tree';
import type { Context } from './context';
import type { Slice } from './slices';

/** Gives the slices that each function fills. Innermost functions come first, and a slice can be in several lists. */
export function* slicesByFunction({ callSites }: Context, slices: readonly Slice[]): Task<Slice[][]> {
  const tree = new CallTree<{ slice: Slice; ownMs: number }>();
  const samplesBySlice = new Map<Slice, number>();
  for (const slice of slices) {
    for (const { frames, ownMs } of slice.samples) {
      const { kept } = yield* trimStack(callSites, frames.filter(isRunningUserCode));
      const ofApp = kept.filter(({ origin }) => origin.role === 'app');
      const blamed = (ofApp.length > 0 ? ofApp : kept).map(({ frame }) => frame);
      if (blamed.length === 0) continue;
      tree.add({ slice, ownMs }, blamed);
      samplesBySlice.set(slice, (samplesBySlice.get(slice) ?? 0) + 1);
    }
    yield;
  }

  return tree.innermostFirst().flatMap(({ samples }) => {
    const seenIn = [...new Set(samples.map(({ slice }) => slice))];
    // The sample that first showed a function in a callback says nothing of how much of it that function took.
    const repeats = sum(seenIn, (slice) => samplesBySlice.get(slice) ?? 0) - seenIn.length;
    const fills =
      repeats < MIN_EVIDENCE
        ? samples.length >= tree.samples.length * MOST
        : samples.length - seenIn.length >= repeats * MOST;
    return seenIn.length > 1 && fills ? [seenIn] : [];
  });
}
