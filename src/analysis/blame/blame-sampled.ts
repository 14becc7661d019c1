// A short callback has too few samples to show whether its time goes on a helper or on the helper's caller. So it is
// charged by the evidence of the latest such callbacks together.
import { type Frame, functionKey } from '../../stack/frame';
import type { Blameless, Site } from '../../stack/site';
import { sum } from '../../util/lists';
import type { Task } from '../../util/task';
import { MIN_EVIDENCE, MOST } from '../call-tree';
import type { Context } from '../context';
import type { Finding, Sample } from '../finding';
import { NO_REQUESTER } from '../requester';
import type { SampledCallback } from '../site-records';
import { blamedFramesOf, blameStall, hasApp } from './blame-stall';
import { type TracedSample, traceSample } from './trace-sample';

// Older callbacks are no longer evidence.
const MAX_REMEMBERED = 256;

const countStartsIn = (callbacks: readonly SampledCallback[], key: string): number =>
  sum(callbacks, ({ firstKeys }) => Number(firstKeys.includes(key)));

/** The function takes most of the callbacks that it runs in. `outermost` is its outermost caller that can be blamed. */
function fillsItsCallbacks(callbacks: readonly SampledCallback[], key: string, outermost: string): boolean {
  const seenIn = callbacks.filter(({ samplesByKey }) => samplesByKey.has(key));
  const starts = countStartsIn(seenIn, key);
  const repeats = sum(seenIn, ({ samples }) => samples - 1);
  if (repeats < MIN_EVIDENCE) return starts >= countStartsIn(callbacks, outermost) * MOST;
  // Probes go on to a callback's end, so only the first of them is as likely to meet early work as late work.
  const repeatsInIt = sum(seenIn, ({ samplesByKey }) => (samplesByKey.get(key) ?? 0) - 1);
  return starts >= seenIn.length * MOST && repeatsInIt >= repeats * MOST;
}

/** Charges a callback of the random sample to the innermost function that was running at its first probe and fills it. */
export function* blameSampled(
  context: Context,
  probed: readonly Sample[],
): Task<Site | Blameless | undefined> {
  const { callSites, records } = context;
  const own = probed.filter(({ ownMs }) => ownMs > 0);
  const traced: TracedSample[] = [];
  for (const sample of own) traced.push(yield* traceSample(callSites, sample));
  const stacks: Frame[][] = [];
  for (const sample of traced.filter((each) => hasApp(each) === hasApp(traced[0] as TracedSample)))
    stacks.push(yield* blamedFramesOf(callSites, sample));
  const [first] = own;
  const [frames = []] = stacks;
  const outermost = frames.at(-1);
  if (!first || !outermost) return undefined;

  const samplesByKey = new Map<string, number>();
  for (const key of stacks.flatMap((stack) => [...new Set(stack.map(functionKey))]))
    samplesByKey.set(key, (samplesByKey.get(key) ?? 0) + 1);
  const evidence = { firstKeys: frames.map(functionKey), samplesByKey, samples: stacks.length };
  const callbacks = [...records.sampledCallbacks.slice(1 - MAX_REMEMBERED), evidence];
  const owner =
    frames.find((frame) => fillsItsCallbacks(callbacks, functionKey(frame), functionKey(outermost))) ??
    outermost;
  const site = yield* blameStall(callSites, [first], undefined, owner);

  const { frames: stack, api, apiPackage, isLate } = first;
  const chargedTo = { key: functionKey(owner), frames: stack, api, apiPackage, isLate };
  records.sampledCallbacks = callbacks.with(-1, { ...evidence, chargedTo });
  return typeof site === 'string' || site.callSite ? site : undefined;
}

/** For an event: finds the site's line, library and hottest functions from all its callbacks that are remembered. */
export function* withAllSamples({ callSites, records }: Context, finding: Finding): Task<Finding> {
  const { short, site, startedAt, lastMinute, durationMs } = finding;
  const [owner] = site.frames;
  if (!short?.isSampled || !owner) return finding;
  const key = functionKey(owner);
  const ownMs = lastMinute?.averageMs ?? durationMs;
  const time = { startedAt, endedAt: startedAt, heldMs: ownMs, ownMs, gcMs: 0, cpuWaitMs: 0 };
  const samples = records.sampledCallbacks.flatMap(({ chargedTo }): Sample[] =>
    chargedTo?.key === key ? [{ ...chargedTo, ...time, requester: NO_REQUESTER, isSuppressed: false }] : [],
  );
  const fuller = yield* blameStall(callSites, samples, undefined, owner);
  const isSame = typeof fuller !== 'string' && fuller.fingerprint.join('') === finding.record.issue;
  return isSame ? { ...finding, site: fuller, samples, durationMs: ownMs } : finding;
}
