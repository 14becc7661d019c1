// Charges a stall to the innermost function of the app's that is on the stack for most of its time.
import { type Frame, functionKey, isTopLevel, positionKey } from '../../stack/frame';
import type { KeptFrame } from '../../stack/frame-filter';
import type { Blameless, Site } from '../../stack/site';
import type { CallSites } from '../../stack/sites/call-site';
import { routeFingerprint, unattributedFingerprint } from '../../stack/sites/fingerprint';
import { greatest, groupBy } from '../../util/lists';
import type { Task } from '../../util/task';
import { CallTree, timeOf } from '../call-tree';
import type { Sample } from '../finding';
import { packagesOf } from './blame-call';
import { packageCalledMost } from './called-package';
import { appFunctionsBeneath, hottestFunctions } from './hot-functions';
import { trustDelayedSamples } from './late-samples';
import { entriesOfOwner } from './owning-package';
import { type TracedSample, traceSample } from './trace-sample';

type Samples = readonly TracedSample[];

const MAJORITY = 0.5;
// App code is preferred even where only some samples show it, as with a dependency that awaits.
const APP_SHARE = 0.2;
// Node's code, such as a pipeline, also spends time between ticks and microtasks, where no stack shows it.
const NODE_SHARE = 0.25;
// A dependency with fewer samples than this, for each in one of Node's modules, only ran before or after the work.
const STRAY_SHARE = 0.2;
const MAX_NAMED_CALLERS = 20;

const isApps = ({ origin }: KeptFrame): boolean => origin.role === 'app';
export const hasApp = ({ kept }: TracedSample): boolean => kept.some(isApps);
const hasShare = (part: Samples, all: Samples, share = MAJORITY): boolean =>
  timeOf(part) > timeOf(all) * share;

/** Of the groups of samples that have the same key, the one with the most time. */
function largestGroup(samples: Samples, keyOf: (sample: TracedSample) => string | undefined): Samples {
  return greatest([...groupBy(samples, keyOf).values()], timeOf) ?? [];
}

/** A sample with the key that most of the stall's time has, if there is such a key. */
function inMajority(
  samples: Samples,
  all: Samples,
  keyOf: (sample: TracedSample) => string | undefined,
): TracedSample | undefined {
  const group = largestGroup(samples, keyOf);
  return hasShare(group, all) ? group[0] : undefined;
}

function isFedFromMemory(all: Samples): boolean {
  const fed = all.filter((sample) => sample.isFedFromMemory);
  return hasShare(fed, all, NODE_SHARE);
}

/** The samples that show the app or, failing that, a dependency. There are none when the time went on neither. */
function samplesToBlame(all: Samples): Samples {
  // Node's own code can spend the time too, as `response.json()` does, and what runs next is then innocent.
  const unseen = all.filter((sample) =>
    sample.isGuess ? !hasApp(sample) : !!sample.api && sample.kept.length === 0,
  );
  if (hasShare(unseen, all)) return [];
  const inApp = all.filter(hasApp);
  // A late sample with no app frame probably shows the code that ran after the stall, so it is left out.
  const inDependency = all.filter((sample) => !hasApp(sample) && sample.kept.length > 0 && !sample.isGuess);
  if (timeOf(inApp) >= timeOf(inDependency) * APP_SHARE) return inApp;
  const onlyInNode = largestGroup(all, (sample) => sample.nodeModule).filter(({ kept }) => kept.length === 0);
  return inDependency.length < onlyInNode.length * STRAY_SHARE ? [] : inDependency;
}

/** The API that most of the stall's time went on, and its package where it is an addon's. */
function apiOf(samples: Samples, all: Samples): Pick<TracedSample, 'api' | 'apiPackage'> {
  // What Node's own work calls in turn, such as `JSON.parse`, says less about the cure.
  const api = inMajority(samples, all, (sample) => sample.nodeWork)?.nodeWork;
  return api ? { api } : (inMajority(samples, all, (sample) => sample.api) ?? {});
}

function unattributedSite(all: Samples, route: string | undefined): Site {
  const { api, apiPackage } = apiOf(all, all);
  const inOneModule = largestGroup(all, (sample) => sample.nodeModule);
  return {
    fingerprint: route ? routeFingerprint(route) : unattributedFingerprint('stall'),
    frames: [],
    packages: apiPackage ? [apiPackage] : [],
    api,
    approximate: true,
    nodeModule: hasShare(inOneModule, all, NODE_SHARE) ? inOneModule[0]?.nodeModule : undefined,
    isFedFromMemory: isFedFromMemory(all),
  };
}

function* namedCallerIn(sites: CallSites, callers: readonly KeptFrame[]): Task<string | undefined> {
  for (const caller of callers.slice(0, MAX_NAMED_CALLERS)) {
    if (!isApps(caller) || isTopLevel(caller.frame)) continue;
    const { callSite } = yield* sites.siteOf('stall', caller.frame);
    if (callSite.function) return callSite.function;
  }
  return undefined;
}

/** The frames that the sample's time can be charged to, innermost first. */
export function* blamedFramesOf(sites: CallSites, sample: TracedSample): Task<Frame[]> {
  const blamed = hasApp(sample) ? sample.kept.filter(isApps) : yield* entriesOfOwner(sites, sample.kept);
  return blamed.map(({ frame }) => frame);
}

/** `owner` is a frame of the function to charge, where other evidence has settled that already. */
export function* blameStall(
  sites: CallSites,
  probed: readonly Sample[],
  route?: string,
  owner?: Frame,
): Task<Site | Blameless> {
  const all: TracedSample[] = [];
  for (const sample of yield* trustDelayedSamples(probed)) {
    yield;
    if (sample.ownMs > 0) all.push(yield* traceSample(sites, sample));
  }
  const inTestRunner = all.filter((sample) => !sample.isGuess && sample.underTestRunner);
  if (hasShare(inTestRunner, all)) return 'test-runner';
  const inSdk = all.filter((sample) => !sample.isGuess && sample.startsInSdk && !hasApp(sample));
  if (hasShare(inSdk, all)) return 'sdk';

  const samples = samplesToBlame(all);
  const tree = new CallTree<TracedSample>();
  for (const sample of samples) tree.add(sample, yield* blamedFramesOf(sites, sample));
  const ofOwner = owner && tree.nodeAt(owner);
  const dominant = ofOwner ? { node: ofOwner, hasMost: true } : tree.dominant();
  if (!dominant) return unattributedSite(all, route);

  // The event shows the line of that function at which most of the time was spent.
  const key = functionKey(dominant.node.frame);
  const siteIn = ({ kept }: TracedSample): KeptFrame | undefined =>
    kept.find(({ frame }) => functionKey(frame) === key);
  const atHottestLine = largestGroup(samples, (sample) => {
    const site = siteIn(sample);
    return site && positionKey(site.frame);
  });
  const typical = greatest(atHottestLine, ({ ownMs }) => ownMs) as TracedSample;
  const site = siteIn(typical) as KeptFrame;

  const inPackage = inMajority(samples, all, ({ kept }) => kept[0]?.origin.package);
  const { api, apiPackage } = apiOf(samples, all);
  const { packages, packageSite, calledFunction } = packagesOf(
    inPackage?.kept.filter(({ index }) => index <= (siteIn(inPackage)?.index ?? 0)) ?? [],
  );
  const { callSite, fingerprint, isInBundle, approximate, origin } = yield* sites.siteOf('stall', site.frame);
  const calledPackage = isApps(site) ? packageCalledMost(samples, timeOf(all)) : origin.package;
  // An addon leaves no frame, and a library may spread its time over several packages of its own.
  const onlyPackage = apiPackage ?? (isApps(site) ? calledPackage : undefined);
  const callers = callSite.function ? [] : typical.kept.filter(({ index }) => index > site.index);
  // These samples may show the wrong line: a late probe, one with no frames, or one that landed as a helper began.
  const isDoubtful = (sample: TracedSample): boolean =>
    sample.isGuess || sample.kept.length === 0 || (sample.mayBeCallers && siteIn(sample) === sample.kept[0]);
  return {
    callSite,
    origin,
    fingerprint,
    packages: packages.length === 0 && onlyPackage ? [onlyPackage] : packages,
    calledPackage,
    packageSite,
    // An addon's function leaves no frame.
    calledFunction: calledFunction ?? (apiPackage && api?.split('.').at(-1)),
    isInBundle,
    isFedFromMemory: isFedFromMemory(all),
    frames: typical.frames.slice(site.index),
    api,
    namedCaller: yield* namedCallerIn(sites, callers),
    approximate: approximate || !dominant.hasMost || hasShare(all.filter(isDoubtful), all),
    hotFunctions: yield* hottestFunctions(sites, samples),
    appFunctions: yield* appFunctionsBeneath(sites, samples, site.frame),
  };
}
