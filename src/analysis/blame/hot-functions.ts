// Says where a stall's time went beneath its site.
import { type Frame, functionKey } from '../../stack/frame';
import type { AppFunction, HotFunction } from '../../stack/site';
import type { CallSites } from '../../stack/sites/call-site';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { type CallNode, CallTree, timeOf } from '../call-tree';
import { packageCalledMost } from './called-package';
import type { TracedSample } from './trace-sample';

const MAX_LISTED = 5;
// A function with less of the stall's time is not worth listing beneath the site.
const LEAST_SHARE = 0.15;
// A chain of middleware has the same time at every step, so only the innermost few steps are worth naming.
const LISTED_FOR_SAME_TIME = 2;

function* describe(sites: CallSites, frame: Frame, share: number): Task<HotFunction> {
  const start = yield* sites.origins.ofFunction(frame);
  return {
    function: (yield* sites.functionNameOf(frame)) || '<anonymous>',
    file: plainText(yield* sites.nameOf(start)),
    line: start.line,
    share,
  };
}

/** The functions with most self time, whoever's they are. */
export function* hottestFunctions(sites: CallSites, samples: readonly TracedSample[]): Task<HotFunction[]> {
  const tree = new CallTree<TracedSample>();
  for (const sample of samples)
    tree.add(
      sample,
      sample.kept.slice(0, 1).map(({ frame }) => frame),
    );
  const hottest: HotFunction[] = [];
  for (const { frame, selfMs } of tree.bySelfTime().slice(0, MAX_LISTED))
    hottest.push(yield* describe(sites, frame, selfMs / tree.totalMs));
  return hottest;
}

/** The app's functions beneath the site that had most of the time, each with all that it called. */
export function* appFunctionsBeneath(
  sites: CallSites,
  samples: readonly TracedSample[],
  site: Frame,
): Task<AppFunction[]> {
  const siteKey = functionKey(site);
  const tree = new CallTree<TracedSample>();
  for (const sample of samples) {
    const frames = sample.kept.filter(({ origin }) => origin.role === 'app').map(({ frame }) => frame);
    const siteIndex = frames.findLastIndex((frame) => functionKey(frame) === siteKey);
    const beneath = frames.slice(0, Math.max(0, siteIndex));
    tree.add(
      sample,
      beneath.filter((frame) => functionKey(frame) !== siteKey),
    );
  }

  const listed: CallNode<TracedSample>[] = [];
  const timesListed = new Map<TracedSample, number>();
  for (const node of tree.innermostFirst()) {
    const unexplained = node.samples.filter(
      (sample) => (timesListed.get(sample) ?? 0) < LISTED_FOR_SAME_TIME,
    );
    if (timeOf(unexplained) < tree.totalMs * LEAST_SHARE) continue;
    listed.push(node);
    for (const sample of node.samples) timesListed.set(sample, (timesListed.get(sample) ?? 0) + 1);
  }

  const functions: AppFunction[] = [];
  for (const node of listed.sort((a, b) => b.totalMs - a.totalMs).slice(0, MAX_LISTED)) {
    const described = yield* describe(sites, node.frame, node.totalMs / tree.totalMs);
    const name = packageCalledMost(node.samples, node.totalMs);
    functions.push({ ...described, package: name && plainText(name) });
  }
  return functions;
}
