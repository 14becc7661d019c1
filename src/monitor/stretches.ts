// Cuts a sampled callback into stretches, one for each request that ran in it, and says what their time went on.
import type { Requester } from '../policy/block';
import { ownMsOf } from '../harm';
import { findModuleLoad, framesOfRequester } from '../stack/module-loading';
import { isRunningUserCode } from '../stack/frame-filter';
import { sum } from '../util/lists';
import type { Lens, PlainLens } from './lens';
import { ownerIn, requesterOf } from '../analysis/requester';
import type { Callback, LoopSample, Moment } from '../recording/turn';

export interface Share {
  readonly requester: Requester;
  /** The one that `requester` was read from. */
  readonly moment: Moment;
  readonly samples: readonly LoopSample[];
}

/** A callback, or one request's part of it. The weight of its samples is the code's own time. */
export interface Stretch extends Share {
  readonly callback: Callback;
  readonly ownMs: number;
  readonly gcMs: number;
  readonly waitMs: number;
  readonly heldMs: number;
  /** The part of `ownMs` from its first probe on, which cannot have been another callback's. */
  readonly measuredMs: number;
  readonly unseenBeforeMs: number;
}

/** Requests that one promise resumes run with no return to the event loop, but each is a callback of its own. */
function splitByRequest(lens: PlainLens, samples: readonly LoopSample[]): Share[] {
  const shares = new Map<
    unknown,
    { requester: Requester | undefined; moment: Moment; samples: LoopSample[] }
  >();
  let current: ReturnType<typeof shares.get>;
  const beganAt = samples[0] ? samples[0].at - samples[0].heldMs : 0;
  for (const sample of samples) {
    const { moment, frames } = sample;
    // Between two steps of an `await` loop, Node's own code runs outside every request.
    if (!current || sample.isLate || frames.some(isRunningUserCode)) {
      const key = ownerIn(moment, lens)?.identity?.request ?? !!ownerIn(moment, lens);
      shares.set(key, (current = shares.get(key) ?? { requester: undefined, moment, samples: [] }));
      // The first sample in a request stands for it, since a later one can fall while its response is finishing.
      if (!current.requester?.isInRequest)
        Object.assign(current, { requester: requesterOf(lens, moment, frames, beganAt), moment });
    }
    current.samples.push(sample);
  }
  return [...shares.values()].flatMap(({ requester, ...rest }) => (requester ? { requester, ...rest } : []));
}

function withoutQuietSamples({ policy, log }: PlainLens, share: Share, isHang: boolean): Share {
  const { requester, samples } = share;
  const { settings, entryScript } = policy.context;
  const { isInRequest, isLeftOver } = requester;
  const loads = new Map(samples.map((sample) => [sample, findModuleLoad(sample.frames, entryScript)]));
  const loadingMs = sum(samples, (sample) => (loads.get(sample) === -1 ? 0 : sample.heldMs - sample.waitMs));
  const isWorthSaying =
    !isHang && sum(samples, ({ heldMs }) => heldMs) >= (settings.stallThresholdMs || Infinity);
  const kept = samples.flatMap((sample) => {
    const { frames, at, moment } = sample;
    const isSuppressed = !!moment.situation.suppressedBy;
    const rule = policy.quietBy('capture', {
      frames,
      at,
      isInRequest,
      isLeftOver,
      isSuppressed,
      isHang,
      loadingMs,
    });
    if (rule && isWorthSaying) log.say(`A stall was not reported: ${rule}.`);
    const load = loads.get(sample) ?? -1;
    if (rule || load < 0 || !settings.allow.moduleLoading) return rule ? [] : sample;
    // A long load is charged to the line that asked for it, with the loader's own calls, which were not reported.
    const api = frames[load]?.isEsModule ? 'import' : 'require';
    const asLoad = { frames: framesOfRequester(frames, load), isLate: false, api, apiPackage: undefined };
    return { ...sample, ...asLoad, weightMs: sample.heldMs };
  });
  return { ...share, samples: kept };
}

/** The samples that no rule keeps quiet, by request. `isHang` is for a callback that is still running. */
export function sharesOf(lens: PlainLens, samples: readonly LoopSample[], isHang: boolean): Share[] {
  const counted = samples.filter(({ moment }) => moment.situation.suppressedBy !== 'self');
  return splitByRequest(lens, counted)
    .map((share) => withoutQuietSamples(lens, share, isHang))
    .filter((share) => share.samples.length > 0);
}

export function stretchesOf(lens: Lens, callback: Callback): Stretch[] {
  return sharesOf(lens, callback.samples, false).map(({ requester, moment, samples: all }, index) => {
    const samples = all.map((sample) => ({
      ...sample,
      weightMs: ownMsOf(sample.weightMs, sample.waitMs, lens.host.collections.msDuring(sample)),
    }));
    const ownMs = sum(samples, ({ weightMs }) => weightMs);
    const first = samples[0] as LoopSample;
    return {
      callback,
      requester,
      moment,
      samples,
      ownMs,
      gcMs: sum(all, ({ weightMs, waitMs }) => ownMsOf(weightMs, waitMs, 0)) - ownMs,
      waitMs: sum(all, ({ waitMs }) => waitMs),
      heldMs: sum(all, ({ heldMs }) => heldMs),
      measuredMs: ownMs - Math.min(first.weightMs, first.leadMs),
      unseenBeforeMs: index === 0 ? callback.unseenBeforeMs : 0,
    };
  });
}
