import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import type { CallSite, CallSites } from '../../stack/sites/call-site';
import { type Cause, unattributedFingerprint } from '../../stack/sites/fingerprint';
import type { Frame } from '../../stack/frame';
import { isKept, isNamelessEval } from '../../stack/frame-filter';
import type { Origin } from '../../stack/sites/origin';

export interface HotFunction {
  function: string;
  file: string;
  line: number;
  /** Its part of the stall's time, from 0 to 1. */
  share: number;
}

/** Where a block is charged. */
export interface Site {
  readonly fingerprint: string[];
  /** Missing when no frame showed who it was. */
  readonly callSite?: CallSite;
  /** From the call site outwards. */
  readonly frames: readonly Frame[];
  /** For a call: the call site is in a dependency, since no frame of the app's is to blame. */
  readonly isInDependency?: boolean;
  /** The dependencies between the blocking and the call site, innermost first. */
  readonly packages: readonly string[];
  /** Where the innermost of them blocked. */
  readonly packageSite?: string;
  readonly api?: string;
  /** The dependency's function that the app called. */
  readonly calledFunction?: string | undefined;
  /** The call site is in a bundle with no source map, so its name and line are not the author's. */
  readonly isInBundle?: boolean;
  readonly approximate?: boolean;
  /** For a stall in Node's own code: which module, such as `streams`. */
  readonly nodeModule?: string | undefined;
  /** For a stall in a stream whose source never waits. */
  readonly isFedFromMemory?: boolean;
  /** For a stall in an anonymous function: the nearest of the app's callers that has a name. */
  readonly namedCaller?: string | undefined;
  readonly hotFunctions?: HotFunction[];
}

/** Code that is never to blame. */
export type Blameless = 'sdk' | 'test-runner';

export interface Trace {
  /** The app's and its dependencies' frames, with their index in the stack. */
  kept: { frame: Frame; index: number; origin: Origin }[];
  startsInSdk: boolean;
  /** A test runner's frame lies above every app frame. */
  underTestRunner: boolean;
}

/** Applies the frame filter, to the whole stack or only as far as the first app frame. */
export function* trace(sites: CallSites, frames: readonly Frame[], toFirstAppFrame: boolean): Task<Trace> {
  const result: Trace = { kept: [], startsInSdk: false, underTestRunner: false };
  let sawApp = false;
  for (const [index, frame] of frames.entries()) {
    if (sites.origins.ownerOf(frame.file).role === 'runtime') continue;
    const origin = yield* sites.origins.ofFrame(frame);
    if (origin.role === 'sdk' && result.kept.length === 0) result.startsInSdk = true;
    if (origin.role === 'test-runner' && !sawApp) result.underTestRunner = true;
    if (isKept(origin)) result.kept.push({ frame, index, origin });
    sawApp ||= origin.role === 'app';
    if (sawApp && toFirstAppFrame) break;
  }
  const index = result.kept.length === 0 ? frames.findIndex(isNamelessEval) : -1;
  const frame = frames[index];
  if (frame) result.kept.push({ frame, index, origin: yield* sites.origins.ofFrame(frame) });
  return result;
}

/** `kept` ends with the call site. */
export function packagesOf(kept: Trace['kept']): Pick<Site, 'packages' | 'packageSite' | 'calledFunction'> {
  const origins = kept.map(({ origin }) => origin).filter((origin) => origin.package !== undefined);
  const [innermost] = origins;
  const called = kept.at(-1)?.origin.role === 'app' ? kept.at(-2) : undefined;
  return {
    packages: [...new Set(origins.map((origin) => origin.package as string))],
    packageSite: innermost && plainText(`${innermost.packagePath}:${innermost.line}`),
    calledFunction:
      (called?.origin.package && plainText(called.frame.functionName).split('.').at(-1)) || undefined,
  };
}

/**
 * A call, or a job for the thread pool, is charged to the innermost app frame or, with none, the innermost dependency frame. A package in
 * `answerForThemselves` is charged with its own calls, whoever called it.
 */
export function* blameCall(
  sites: CallSites,
  frames: readonly Frame[],
  api: string | undefined,
  { cause = 'call', answerForThemselves }: { cause?: Cause; answerForThemselves?: ReadonlySet<string> } = {},
): Task<Site | Blameless> {
  const { kept, startsInSdk, underTestRunner } = yield* trace(sites, frames, true);
  if (startsInSdk) return 'sdk';
  if (underTestRunner) return 'test-runner';
  const isOwnDoing = answerForThemselves?.has(kept[0]?.origin.package ?? '');
  const site = isOwnDoing ? undefined : kept.find(({ origin }) => origin.role === 'app');
  const culprit = site ?? kept[0];
  if (!culprit) return { fingerprint: unattributedFingerprint(cause), frames: [], packages: [], api };
  return {
    ...(yield* sites.siteOf(cause, culprit.frame)),
    ...packagesOf(site ? kept : [culprit]),
    frames: frames.slice(culprit.index),
    isInDependency: !site,
    api,
  };
}
