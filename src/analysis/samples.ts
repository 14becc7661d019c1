// Makes samples that the analysis can use of what the probes copied. Both threads do this.
import type { Owner } from '../recording/probe/snapshot';
import { LATE_MS } from '../recording/probe/probe';
import type { ProbeSample } from '../recording/probe/callback-samples';
import type { Lap } from '../recording/probe/stopwatch';
import { framesOfStacks } from '../stack/capture/text-stacks';
import type { Frame } from '../stack/frame';
import { isRunningUserCode } from '../stack/frame-filter';
import type { LoopSample } from '../recording/turn';

type Times = Pick<LoopSample, 'spanMs' | 'heldMs' | 'weightMs' | 'waitMs'>;

export function timesOf({ spanMs, busyMs, frozenMs, callMs, waitedMs }: Lap): Times {
  // A starved watchdog oversleeps just as a frozen one does.
  const stoodStillMs = Math.max(0, frozenMs - waitedMs);
  const heldMs = Math.max(0, busyMs - stoodStillMs);
  return { spanMs, heldMs, weightMs: Math.max(0, heldMs - callMs), waitMs: Math.min(heldMs, waitedMs) };
}

/**
 * The watchdog reads the wait for a CPU before it posts a probe, and Linux counts a wait once it is over. So a wait
 * that delays a probe shows in the lap after that probe's. This moves it back, as far as there is room.
 */
function withWaitsMovedBack(laps: readonly Lap[]): Lap[] {
  const moved = laps.map((lap) => ({ ...lap }));
  moved.forEach((lap, index) => {
    const next = moved[index + 1];
    if (!next) return;
    const movedMs = Math.max(0, Math.min(next.waitedMs, lap.busyMs - lap.waitedMs));
    lap.waitedMs += movedMs;
    next.waitedMs -= movedMs;
  });
  return moved;
}

/** What a resumed function calls to make its first promise is no likelier than the rest to have taken the time. */
function fromResumedFunction(frames: readonly Frame[]): readonly Frame[] {
  const resumed = frames.findLastIndex(isRunningUserCode);
  return resumed < 0 ? [] : frames.slice(resumed);
}

function ownersAt(sample: ProbeSample, table: readonly (Owner | undefined)[]): Owner[] {
  return sample.owners.flatMap(({ index, isAnswering }) => {
    const owner = table[index];
    return owner ? { ...owner, identity: owner.identity && { ...owner.identity, isAnswering } } : [];
  });
}

/** `tail` is the time from the last probe to the callback's end, and goes to the last sample. */
export function toLoopSamples(
  copied: readonly ProbeSample[],
  owners: readonly (Owner | undefined)[],
  tail?: Lap,
): LoopSample[] {
  const ownLaps = copied.map(({ lap }) => lap);
  const times = withWaitsMovedBack(tail ? [...ownLaps, tail] : ownLaps).map(timesOf);
  const stacks = framesOfStacks(copied.map(({ stack }) => stack));
  const samples = copied.map((sample, index): LoopSample => {
    const { at, postedAt, api, apiPackage, situation } = sample;
    const own = times[index] as Times;
    const frames = stacks[index] as Frame[];
    const isLate = at - postedAt > LATE_MS;
    return {
      ...own,
      at,
      leadMs: isLate || api ? own.heldMs - (at - postedAt) : own.heldMs,
      frames: sample.isOfNextMicrotask ? fromResumedFunction(frames) : frames,
      isLate,
      api,
      apiPackage,
      moment: { situation, owners: ownersAt(sample, owners) },
    };
  });
  const last = samples.at(-1);
  const rest = times[samples.length];
  if (!last || !rest) return samples;
  last.at += rest.spanMs;
  for (const key of ['spanMs', 'heldMs', 'weightMs', 'waitMs'] as const) last[key] += rest[key];
  return samples;
}
