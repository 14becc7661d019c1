import { groupBy, sum } from '../../util/lists';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { WRAPPER_FILE } from '../../util/wrapper';
import { type Site, type Blameless, type HotFunction, packagesOf, trace, type Trace } from './blame-call';
import type { CallSites } from '../../stack/sites/call-site';
import { commonFunction, type SampledStack } from '../../stack/blame/common-function';
import { routeFingerprint, unattributedFingerprint } from '../../stack/sites/fingerprint';
import { type Frame, functionKey, isTopLevel, positionKey } from '../../stack/frame';
import { isRuntimeFile } from '../../stack/frame-filter';
import { trustDelayedSamples } from './late-samples';
import { isFedFromMemory, nodeModuleOf } from './node-module';
import { entriesOfOwner } from './owning-package';
import type { StackSample } from '../../stack/blame/sample';
import { MAX_SHORT_FUNCTION_CHARS, type Shape, shapeOf } from './trivial-function';

interface Traced extends Trace {
  frames: readonly Frame[];
  weightMs: number;
  api: string | undefined;
  apiPackage: string | undefined;
  isGuess: boolean;
  /** It was taken as a function with no loop began, so the time may have gone on its caller's native calls. */
  mayBeCallers: boolean;
  nodeModule: string | undefined;
  isFedFromMemory: boolean;
}

const MAJORITY = 0.5;
// App code is preferred even where only some samples show it, as with a dependency that awaits.
const APP_SHARE = 0.2;
// Node's code, such as a pipeline, also spends time between ticks and microtasks, where no stack shows it.
const NODE_SHARE = 0.25;
// A dependency with fewer samples than this, for each in one of Node's modules, only ran before or after the work.
const STRAY_SHARE = 0.2;
const HOT_FUNCTIONS = 5;
const MAX_NAMED_CALLERS = 20;
const LONGEST_KEYWORDS = 'async function* '.length;

const totalWeight = (samples: readonly Traced[]): number => sum(samples, ({ weightMs }) => weightMs);

/** Samples grouped by a key, heaviest group first. */
function rank(samples: readonly Traced[], keyOf: (sample: Traced) => string | undefined): Traced[][] {
  return [...groupBy(samples, keyOf).values()].sort((a, b) => totalWeight(b) - totalWeight(a));
}

/** V8 handles a waiting interrupt as a function starts, and points at its parameter list. */
function wasJustEntered(frame: Frame): boolean {
  const head = LONGEST_KEYWORDS + frame.functionName.length;
  return frame.line === frame.functionLine && frame.column - frame.functionColumn <= head;
}

function isRecursive([top, ...callers]: readonly Frame[]): boolean {
  return callers.some((caller) => top && functionKey(caller) === functionKey(top));
}

function isSort(frame: Frame): boolean {
  return frame.file === '' && /Array\.(sort|toSorted)$/.test(frame.functionName);
}

/** The built-in or synchronous Node API that the frames above the caller are inside. */
function runtimeApi(stack: readonly Frame[], isLate: boolean): string | undefined {
  const frames = stack.filter(({ file }) => file !== WRAPPER_FILE);
  const caller = frames.findIndex((frame) => !isRuntimeFile(frame.file) || frame.isEval);
  const called = frames[caller - 1];
  if (!called || (isLate && caller === 1 && called.file !== '' && wasJustEntered(called))) return undefined;
  const name = called.functionName;
  if (called.file === '') return /^(JSON|Array|RegExp|String|Atomics)\.\S/.test(name) ? name : undefined;
  // With many chunks, samples land between two of them, before the wrapper is reached.
  if (called.file === 'node:buffer' && name.endsWith('concat')) return 'Buffer.concat';
  const module = /^node:(?:internal\/)?(fs|child_process|crypto|zlib)\b/.exec(called.file)?.[1];
  if (!module || !/Sync$|^syncBufferWrapper$/.test(name)) return undefined;
  return `${module}.${name.endsWith('Sync') ? name : '*Sync'}`;
}

function* shapeOfAppFunction(sites: CallSites, frame: Frame | undefined): Task<Shape> {
  if (!frame?.functionLine || isTopLevel(frame) || (yield* sites.origins.ofFrame(frame)).role !== 'app')
    return 'unknown';
  return shapeOf(yield* sites.codeOfFunction(frame, MAX_SHORT_FUNCTION_CHARS));
}

function* traceSample(sites: CallSites, sample: StackSample): Task<Traced> {
  // A big sort is the doing of whoever sorts, however much of it is spent in the comparator.
  const stack = sample.frames.slice(Math.max(0, sample.frames.findIndex(isSort)));
  let api = sample.api ?? runtimeApi(stack, sample.isLate);
  // A built-in on top of a late sample may be the next thing that ran, like any other frame.
  if (sample.isLate && !sample.api && !/Sync$|^Buffer\./.test(api ?? '')) api = undefined;
  const isGuess = sample.isLate && api === undefined;
  const [top] = sample.frames;
  const isAtEntry = top !== undefined && wasJustEntered(top);
  const running = stack.findIndex(({ file }) => file !== '');
  const shape = api === undefined && !isGuess ? yield* shapeOfAppFunction(sites, stack[running]) : 'unknown';
  let frames = isGuess && isAtEntry ? sample.frames.slice(1) : stack;
  if (shape === 'trivial') frames = stack.slice(running + 1);
  return {
    ...(yield* trace(sites, frames, false)),
    frames,
    weightMs: sample.weightMs,
    api,
    apiPackage: sample.apiPackage,
    isGuess,
    mayBeCallers: shape === 'straight' && isAtEntry && !isRecursive(frames),
    nodeModule: isGuess ? undefined : nodeModuleOf(frames),
    isFedFromMemory: isFedFromMemory(sample.frames),
  };
}

function* hottestFunctions(sites: CallSites, samples: readonly Traced[]): Task<HotFunction[]> {
  const hottest: HotFunction[] = [];
  const groups = rank(samples, ({ kept }) => kept[0] && functionKey(kept[0].frame));
  for (const group of groups.slice(0, HOT_FUNCTIONS)) {
    const { frame } = group[0]?.kept[0] as Trace['kept'][number];
    const start = yield* sites.origins.ofFunction(frame);
    hottest.push({
      function: plainText(frame.functionName) || '<anonymous>',
      file: plainText(yield* sites.nameOf(start)),
      line: start.line,
      share: totalWeight(group) / totalWeight(samples),
    });
  }
  return hottest;
}

function* namedCallerIn(sites: CallSites, callers: Trace['kept']): Task<string | undefined> {
  for (const { frame, origin } of callers.slice(0, MAX_NAMED_CALLERS)) {
    if (origin.role !== 'app' || isTopLevel(frame)) continue;
    const { callSite } = yield* sites.siteOf('stall', frame);
    if (callSite.function) return callSite.function;
  }
  return undefined;
}

export function* blameStall(
  sites: CallSites,
  stackSamples: readonly StackSample[],
  route?: string,
): Task<Site | Blameless> {
  const all: Traced[] = [];
  for (const sample of yield* trustDelayedSamples(stackSamples)) {
    yield;
    if (sample.weightMs > 0) all.push(yield* traceSample(sites, sample));
  }
  const total = totalWeight(all);
  const isMajority = (group: readonly Traced[] = []): boolean => totalWeight(group) > total * MAJORITY;
  const hasApp = ({ kept }: Traced): boolean => kept.some(({ origin }) => origin.role === 'app');
  if (isMajority(all.filter((sample) => sample.underTestRunner && !sample.isGuess))) return 'test-runner';
  if (isMajority(all.filter((sample) => sample.startsInSdk && !sample.isGuess && !hasApp(sample))))
    return 'sdk';

  // Samples between two steps of an `await` loop show no one. A guess with no app frame shows a bystander.
  const inApp = all.filter(hasApp);
  const inDependency = all.filter((sample) => !hasApp(sample) && sample.kept.length > 0 && !sample.isGuess);
  const role = totalWeight(inApp) >= totalWeight(inDependency) * APP_SHARE ? 'app' : 'dependency';
  const samples = role === 'app' ? inApp : inDependency;
  // Node's own code can spend the time too, as `response.json()` does, and what runs next is then innocent.
  const unseen = all.filter((sample) =>
    sample.isGuess ? !hasApp(sample) : !!sample.api && sample.kept.length === 0,
  );
  const fromMemory = totalWeight(all.filter((sample) => sample.isFedFromMemory)) > total * NODE_SHARE;
  const [inOneModule = []] = rank(all, (sample) => sample.nodeModule);
  const onlyInModule = inOneModule.filter(({ kept }) => kept.length === 0);
  const areStrays = role === 'dependency' && samples.length < onlyInModule.length * STRAY_SHARE;
  if (samples.length === 0 || areStrays || isMajority(unseen)) {
    const [inOneApi] = rank(all, (sample) => sample.api);
    const { api, apiPackage } = (isMajority(inOneApi) && inOneApi?.[0]) || {};
    const fingerprint = route ? routeFingerprint(route) : unattributedFingerprint('stall');
    const isInNode = totalWeight(inOneModule) > total * NODE_SHARE;
    return {
      fingerprint,
      frames: [],
      packages: apiPackage ? [apiPackage] : [],
      api,
      approximate: true,
      nodeModule: isInNode ? inOneModule[0]?.nodeModule : undefined,
      isFedFromMemory: fromMemory,
    };
  }

  const stacks: SampledStack[] = [];
  for (const { kept, weightMs, api } of samples) {
    const candidates =
      role === 'app' ? kept.filter(({ origin }) => origin.role === role) : yield* entriesOfOwner(sites, kept);
    stacks.push({
      functions: candidates.map(({ frame }) => functionKey(frame)),
      weightMs,
      isInApi: api !== undefined,
    });
  }
  const { key, isInMost } = commonFunction(stacks);
  const siteIn = ({ kept }: Traced): Trace['kept'][number] | undefined =>
    kept.find(({ frame }) => functionKey(frame) === key);
  const [atHottestLine = []] = rank(samples, (sample) => {
    const site = siteIn(sample);
    return site && positionKey(site.frame);
  });
  const typical = atHottestLine.reduce((a, b) => (b.weightMs > a.weightMs ? b : a));
  const site = siteIn(typical) as Trace['kept'][number];

  const [inOnePackage] = rank(samples, ({ kept }) => kept[0]?.origin.package);
  const [inOneApi] = rank(samples, (sample) => sample.api);
  const inPackage = isMajority(inOnePackage) ? inOnePackage?.[0] : undefined;
  const { api, apiPackage } = (isMajority(inOneApi) && inOneApi?.[0]) || {};
  const { packages, packageSite, calledFunction } = packagesOf(
    inPackage?.kept.filter(({ index }) => index <= (siteIn(inPackage)?.index ?? 0)) ?? [],
  );
  const { callSite, fingerprint, isInBundle } = yield* sites.siteOf('stall', site.frame);
  const callers = callSite.function ? [] : typical.kept.filter(({ index }) => index > site.index);
  const isDoubtful = (sample: Traced): boolean =>
    sample.isGuess || sample.kept.length === 0 || (sample.mayBeCallers && siteIn(sample) === sample.kept[0]);
  return {
    callSite,
    fingerprint,
    packages: packages.length === 0 && apiPackage ? [apiPackage] : packages,
    packageSite,
    // An addon's function leaves no frame.
    calledFunction: calledFunction ?? (apiPackage && api?.split('.').at(-1)),
    isInBundle,
    isFedFromMemory: fromMemory,
    frames: typical.frames.slice(site.index),
    api,
    namedCaller: yield* namedCallerIn(sites, callers),
    approximate: !isInMost || isMajority(all.filter(isDoubtful)),
    hotFunctions: yield* hottestFunctions(sites, samples),
  };
}
