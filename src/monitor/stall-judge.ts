// Turns the samples of a held loop into occurrences: whose time it was, and which part was no code's fault.
import { ownMs, tallyOf } from '../policy/harm';
import { findModuleLoad, framesOfRequester } from '../policy/module-loading';
import type { Evidence, Occurrence } from '../policy/occurrence';
import type { Policy } from '../policy/policy';
import { type LoopSample, type Share, sum } from './held-loop';

/** Leaves out the samples that a rule keeps quiet. Safe inside a probe. */
export function withoutQuietSamples(
  share: Share,
  policy: Policy,
  isHang: boolean,
  onQuiet?: (rule: string) => void,
): Share {
  const { settings, entryScript } = policy.known;
  const loads = new Map(share.samples.map((sample) => [sample, findModuleLoad(sample.frames, entryScript)]));
  const loadingMs = sum(share.samples, (sample) =>
    loads.get(sample) === -1 ? 0 : sample.heldMs - sample.waitMs,
  );
  const samples = share.samples.flatMap((sample) => {
    const { frames, at, excuse } = sample;
    const rule = policy.quietBy('seen', {
      frames,
      at,
      isInRequest: share.isInRequest,
      isSuppressed: !!excuse,
      isHang,
      loadingMs,
    });
    if (rule) onQuiet?.(rule);
    const load = loads.get(sample) ?? -1;
    if (rule || load < 0 || !settings.allow.moduleLoading) return rule ? [] : sample;
    // A long load is charged to the line that asked for it, with the loader's own calls, which were not reported.
    const api = frames[load]?.isEsModule ? 'import' : 'require';
    return {
      ...sample,
      frames: framesOfRequester(frames, load),
      weightMs: sample.heldMs,
      isLate: false,
      api,
      apiPackage: undefined,
    };
  });
  return { ...share, samples };
}

/** One for the code's own time, one for garbage collection and one for waiting for a CPU. Any can be 0 ms long. */
export function stallsOf({
  samples,
  ...situation
}: Share): Record<'own' | 'garbageCollection' | 'cpuWait', Occurrence> {
  const endedAt = samples.at(-1)?.at ?? 0;
  const beganAt = endedAt - sum(samples, (sample) => sample.heldMs);
  const moment = { ...situation, startedAt: samples[0]?.postedAt ?? 0, beganAt, endedAt };
  const stall = (evidence: Evidence, durationMs: number): Occurrence => {
    return {
      evidence,
      ...moment,
      durationMs,
      calls: 1,
      tally: tallyOf(durationMs),
      paths: [],
      callbackId: 0,
    };
  };
  const ownMsOf = ({ weightMs, gcMs, waitMs }: LoopSample): number => ownMs(weightMs, waitMs, gcMs);
  const own = samples.map((sample) => ({ ...sample, weightMs: ownMsOf(sample) }));
  return {
    own: stall({ cause: 'stall', samples: own }, sum(samples, ownMsOf)),
    garbageCollection: stall(
      { cause: 'stall', samples: [], outsideCause: 'garbageCollection' },
      sum(samples, (sample) => ownMs(sample.weightMs, sample.waitMs, 0) - ownMsOf(sample)),
    ),
    cpuWait: stall(
      { cause: 'stall', samples: [], outsideCause: 'cpuWait' },
      sum(samples, ({ waitMs }) => waitMs),
    ),
  };
}
