// Makes samples of what the probes copied of one callback.
import type { ProbeSample } from '../recording/probe/callback-samples';
import { LATE_MS } from '../recording/probe/probe';
import type { Snapshot } from '../recording/probe/snapshot';
import type { GarbageCollections, Probed } from '../recording/turn';
import { framesOfStacks } from '../stack/capture/text-stacks';
import { isRunningUserCode } from '../stack/code-owner';
import type { Frame } from '../stack/frame';
import { framesOfRequester } from '../stack/module-loading';
import { sum } from '../util/lists';
import type { Context } from './context';
import type { Sample } from './finding';
import { loadIndexIn } from './module-loads';
import { asyncContextIn, type Requester, requesterOf } from './requester';
import { type Measured, measureProbes, overlapMs, splitTime } from './time-split';

type Probes = Omit<Probed, 'unseenBeforeMs'>;

/** A probe with its frames and times, before its request is known. */
interface ReadProbe extends Measured {
  readonly frames: readonly Frame[];
  readonly snapshot: Snapshot;
  readonly endedAt: number;
  readonly leadMs: number;
  readonly isLate: boolean;
  readonly api: string | undefined;
  readonly apiPackage: string | undefined;
}

// Loading a module is quiet unless it holds a request for this long.
const LONG_LOAD_MS = 1000;

/**
 * In an `await` loop, the stack is taken where the resumed function makes its next promise. The time may have gone
 * anywhere in that function, so the frames above it are dropped.
 */
function fromResumedFunction(frames: readonly Frame[]): readonly Frame[] {
  const resumed = frames.findLastIndex(isRunningUserCode);
  return resumed < 0 ? [] : frames.slice(resumed);
}

function snapshotOf({ activity, asyncContexts }: ProbeSample, table: Probes['asyncContexts']): Snapshot {
  return {
    activity,
    asyncContexts: asyncContexts.flatMap(({ index, isAnswering }) => {
      const kept = table[index];
      return kept ? { ...kept, identity: kept.identity && { ...kept.identity, isAnswering } } : [];
    }),
  };
}

function readProbes(callback: Probes): ReadProbe[] {
  const { probes, asyncContexts } = callback;
  const times = measureProbes(callback);
  const stacks = framesOfStacks(probes.map(({ stack }) => stack));
  return probes.map((probe, index) => {
    const { at, postedAt, api, apiPackage } = probe;
    const own = times[index] as Measured;
    // The last probe also stands for the time from there to the callback's end.
    const tail = index === probes.length - 1 ? times[index + 1] : undefined;
    const withTail = (key: keyof Measured): number => own[key] + (tail?.[key] ?? 0);
    const frames = stacks[index] as Frame[];
    const isLate = at - postedAt > LATE_MS;
    return {
      frames: probe.isOfNextMicrotask ? fromResumedFunction(frames) : frames,
      snapshot: snapshotOf(probe, asyncContexts),
      endedAt: at + (tail?.spanMs ?? 0),
      spanMs: withTail('spanMs'),
      heldMs: withTail('heldMs'),
      codeMs: withTail('codeMs'),
      cpuWaitMs: withTail('cpuWaitMs'),
      // A probe that waited for native code proves that this code ran from the time when the probe was posted.
      leadMs: isLate || api ? own.heldMs - (at - postedAt) : own.heldMs,
      isLate,
      api,
      apiPackage,
    };
  });
}

/** Requests that one promise resumes run with no return to the event loop, but each counts as a callback of its own. */
function groupByRequest(context: Context, probes: readonly ReadProbe[]): [Requester, ReadProbe[]][] {
  const groups = new Map<unknown, { requester?: Requester | undefined; probes: ReadProbe[] }>();
  const startedAt = probes[0] ? probes[0].endedAt - probes[0].heldMs : 0;
  let current: ReturnType<typeof groups.get>;
  for (const probe of probes) {
    const { snapshot, frames } = probe;
    // Between two steps of an `await` loop, Node's own code runs outside every request.
    if (!current || probe.isLate || frames.some(isRunningUserCode)) {
      const asyncContext = asyncContextIn(context, snapshot);
      const key = asyncContext?.identity?.request ?? asyncContext !== undefined;
      current = groups.get(key) ?? { probes: [] };
      groups.set(key, current);
      // The first probe in a request stands for it, since a later one can fall while its response is finishing.
      if (!current.requester?.isInRequest)
        current.requester = requesterOf(context, snapshot, frames, startedAt);
    }
    current.probes.push(probe);
  }
  return [...groups.values()].flatMap((group) => (group.requester ? [[group.requester, group.probes]] : []));
}

/** A collection is brought on by the whole heap, not by the function that happened to be allocating. */
function pausedMsIn({ api, isLate, frames, endedAt, spanMs }: ReadProbe, gc?: GarbageCollections): number {
  // What `JSON.parse` allocates is its own doing.
  if (api !== undefined) return 0;
  const from = endedAt - spanMs;
  const isMarkingStep = isLate && frames.length === 0 && overlapMs(gc?.markings, from, endedAt) > 0;
  return isMarkingStep ? Infinity : overlapMs(gc?.pauses, from, endedAt);
}

/** Charges the probe to the line that asked for the module, with the loader's own calls, which were not reported. */
function asLongLoad(probe: ReadProbe, loadIndex: number): ReadProbe {
  return {
    ...probe,
    frames: framesOfRequester(probe.frames, loadIndex),
    codeMs: probe.heldMs,
    isLate: false,
    api: probe.frames[loadIndex]?.isEsModule ? 'import' : 'require',
    apiPackage: undefined,
  };
}

function samplesOfRequest(
  context: Context,
  [requester, probes]: [Requester, ReadProbe[]],
  gc: GarbageCollections | undefined,
): Sample[] {
  const mayReportLoads = context.settings.allow.moduleLoading && requester.isInRequest && !context.isStrict;
  const loadIndexes = probes.map(({ frames, endedAt }) =>
    mayReportLoads ? loadIndexIn(context, frames, requester, endedAt) : -1,
  );
  const loading = probes.filter((_, index) => loadIndexes[index] !== -1);
  const hasLongLoad = sum(loading, ({ heldMs, cpuWaitMs }) => heldMs - cpuWaitMs) >= LONG_LOAD_MS;
  return probes.map((read, index) => {
    const loadIndex = hasLongLoad ? (loadIndexes[index] as number) : -1;
    const probe = loadIndex === -1 ? read : asLongLoad(read, loadIndex);
    const { frames, endedAt, isLate, api, apiPackage } = probe;
    const time = splitTime(probe, pausedMsIn(probe, gc));
    return {
      ...time,
      frames,
      requester,
      startedAt: endedAt - time.heldMs,
      endedAt,
      isSuppressed: probe.snapshot.activity.suppressedBy !== undefined,
      api,
      apiPackage,
      isLate,
      leadMs: Math.min(time.ownMs, probe.leadMs),
      isLongLoad: loadIndex !== -1,
    };
  });
}

/** One list for each request that ran in the callback. The package's own work is left out. */
export function probeSamplesOf(context: Context, callback: Probes, gc?: GarbageCollections): Sample[][] {
  const probes = readProbes(callback).filter(({ snapshot }) => snapshot.activity.suppressedBy !== 'self');
  return groupByRequest(context, probes).map((group) => samplesOfRequest(context, group, gc));
}
