import { positionKey } from '../../stack/frame';
import type { Task } from '../../util/task';
import type { Sample } from '../finding';

interface Place {
  /** A sample has landed here promptly. */
  isCaught: boolean;
  /** Its time from then on, less its time before. */
  leadMs: number;
}

/** The caller is part of it, because a built-in has no position of its own. */
function keyOf({ frames: [top, caller] }: Sample): string | undefined {
  return top && `${top.functionName} ${positionKey(top)} ${caller ? positionKey(caller) : ''}`;
}

/**
 * A busy machine or the garbage collector can make any sample late, and then it still shows what was running.
 * That is so for a place where a sample also landed promptly, with most of the place's time from then on.
 */
export function* trustDelayedSamples(samples: readonly Sample[]): Task<Sample[]> {
  const places = new Map<string, Place>();
  const placeBySample = new Map<Sample, Place>();
  for (const sample of samples) {
    yield;
    const key = keyOf(sample);
    if (key === undefined) continue;
    const place = places.get(key) ?? { isCaught: false, leadMs: 0 };
    place.isCaught ||= !sample.isLate;
    place.leadMs += place.isCaught ? sample.ownMs : -sample.ownMs;
    places.set(key, place);
    placeBySample.set(sample, place);
  }
  const isTrusted = (sample: Sample): boolean => (placeBySample.get(sample)?.leadMs ?? 0) > 0;
  return samples.map((sample) => (isTrusted(sample) ? { ...sample, isLate: false } : sample));
}
