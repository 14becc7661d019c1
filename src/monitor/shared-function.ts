// Finds the callbacks of a turn that one function fills. No source has been read yet, so it goes by file names.
import { MOST } from '../stack/blame/common-function';
import { type Frame, functionKey } from '../stack/frame';
import { isRunningUserCode } from '../stack/frame-filter';
import { sum } from '../util/lists';
import type { Task } from '../util/task';
import type { Stretch } from './stretches';

interface Candidate {
  stretches: Stretch[];
  samples: number;
  depths: number;
}

// With fewer repeat samples than this, nothing tells a callback's function from one of its helpers.
const MIN_EVIDENCE = 4;

/** The app's or, where it has none, its dependencies'. Innermost first. */
function functionsIn(frames: readonly Frame[]): string[] {
  const running = frames.filter(isRunningUserCode);
  const ofApp = running.filter(({ file }) => !file.includes('/node_modules/'));
  return [...new Set((ofApp.length > 0 ? ofApp : running).map(functionKey))];
}

/** For each function, the stretches that it fills. Innermost functions first, and one stretch can be in several. */
export function* bySharedFunction(all: readonly Stretch[]): Task<Stretch[][]> {
  const candidates = new Map<string, Candidate>();
  const seenSamples = new Map<Stretch, number>();
  for (const stretch of all) {
    const stacks = stretch.samples
      .map(({ frames }) => functionsIn(frames))
      .filter(({ length }) => length > 0);
    seenSamples.set(stretch, stacks.length);
    for (const stack of stacks) {
      stack.forEach((key, depth) => {
        const candidate = candidates.get(key) ?? { stretches: [], samples: 0, depths: 0 };
        if (candidate.stretches.at(-1) !== stretch) candidate.stretches.push(stretch);
        candidate.samples++;
        candidate.depths += depth;
        candidates.set(key, candidate);
      });
    }
    yield;
  }
  const samplesIn = (stretches: readonly Stretch[]): number =>
    sum(stretches, (each) => seenSamples.get(each) ?? 0);
  // The sample that first showed a function in a callback says nothing of how much of it that function took.
  const fills = ({ stretches, samples }: Candidate): boolean => {
    const repeats = samplesIn(stretches) - stretches.length;
    return repeats < MIN_EVIDENCE
      ? samples >= samplesIn(all) * MOST
      : samples - stretches.length >= repeats * MOST;
  };
  return [...candidates.values()]
    .filter(({ stretches }) => stretches.length > 1)
    .filter(fills)
    .sort((a, b) => a.depths / a.samples - b.depths / b.samples)
    .map(({ stretches }) => stretches);
}
