import { type Frame, isFormatterEntry } from '../../stack/frame';
import { type KeptFrame, trimStack } from '../../stack/frame-filter';
import type { Blameless, Site } from '../../stack/site';
import type { CallSites } from '../../stack/sites/call-site';
import { type Cause, unattributedFingerprint } from '../../stack/sites/fingerprint';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { calledPackageIn } from './called-package';

/** `kept` ends with the call site. */
export function packagesOf(kept: KeptFrame[]): Pick<Site, 'packages' | 'packageSite' | 'calledFunction'> {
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
 * A call or a pool task is charged to the innermost app frame or, with none, the innermost dependency frame.
 * A package in `answerForThemselves` is charged with its own calls, whoever called it.
 */
export function* blameCall(
  sites: CallSites,
  frames: readonly Frame[],
  api: string | undefined,
  { cause = 'call', answerForThemselves }: { cause?: Cause; answerForThemselves?: ReadonlySet<string> } = {},
): Task<Site | Blameless> {
  const { kept, startsInSdk, underTestRunner } = yield* trimStack(sites, frames, { toFirstAppFrame: true });
  if (startsInSdk) return 'sdk';
  if (underTestRunner) return 'test-runner';
  const isOwnDoing = answerForThemselves?.has(kept[0]?.origin.package ?? '');
  const site = isOwnDoing ? undefined : kept.find(({ origin }) => origin.role === 'app');
  const culprit = site ?? kept[0];
  if (!culprit) return { fingerprint: unattributedFingerprint(cause), frames: [], packages: [], api };
  return {
    ...(yield* sites.siteOf(cause, culprit.frame)),
    ...packagesOf(site ? kept : [culprit]),
    calledPackage: site ? calledPackageIn(kept) : culprit.origin.package,
    frames: frames.slice(culprit.index),
    isInDependency: !site,
    isInFormatter: frames.slice(0, site?.index).some(isFormatterEntry),
    api,
  };
}
