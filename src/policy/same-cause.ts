// Joins the calls of one callback that one change would fix, such as an open, a read and a close.
import { functionKey } from '../stack/frame';
import { BoundedMap } from '../util/bounded-map';
import { isCheap, MAX_SITES } from './harm';
import { addCalls, type Finding } from './occurrence';

export const isAuxiliary = ({ evidence }: Finding): boolean =>
  evidence.cause === 'call' && !!evidence.api.isAuxiliary;

/**
 * Calls can be joined within one function of the app or, with no app frame, within one package. There, an
 * auxiliary call made through a helper package belongs with the working call of the function that asked for it.
 */
function familyOf(finding: Finding, packageWork: ReadonlyMap<string, Finding>): string | undefined {
  const { evidence, blame } = finding;
  const [frame] = blame.frames;
  if (evidence.cause !== 'call' || !frame) return undefined;
  if (!blame.isInDependency) return functionKey(frame);
  const askers = isAuxiliary(finding) && packageWork.size > 0 ? blame.frames : [];
  const [work = finding] = askers.flatMap((asker) => packageWork.get(functionKey(asker)) ?? []);
  return `package ${work.blame.packages[0]}`;
}

/** Such as `existsSync(path) && statSync(path).isDirectory()`. */
function isOneCheck(a: Finding, b: Finding): boolean {
  return a.blame.callSite?.line === b.blame.callSite?.line && a.paths.some((path) => b.paths.includes(path));
}

export class SameCause {
  /** The sites that have been joined to another. */
  readonly #joined = new BoundedMap<string, true>(MAX_SITES);

  /** Adds each finding that has a host to it, and gives those that were added. */
  join(findings: readonly Finding[]): Set<Finding> {
    const families = new Map<string | undefined, Finding[]>();
    const packageWork = new Map<string, Finding>();
    for (const finding of findings) {
      const {
        isInDependency,
        frames: [frame],
      } = finding.blame;
      if (frame && isInDependency && !isAuxiliary(finding)) packageWork.set(functionKey(frame), finding);
    }
    for (const finding of findings) {
      const key = familyOf(finding, packageWork);
      if (!families.has(key)) families.set(key, []);
      families.get(key)?.push(finding);
    }
    families.delete(undefined);
    const added = new Set<Finding>();
    for (const family of families.values()) {
      const working = family.filter((finding) => !isAuxiliary(finding));
      for (const finding of family) {
        const host = this.#hostOf(finding, family, working);
        if (!host || host === finding || (host.key === finding.key && !isAuxiliary(finding))) continue;
        // A call on a descriptor has no path of its own, and goes by that of its `open`.
        addCalls(host, host.paths.length > 0 ? { ...finding, paths: [] } : finding);
        if (host.key !== finding.key) this.#joined.set(finding.key, true);
        added.add(finding);
      }
    }
    return added;
  }

  /** A site that was joined once stays quiet without its host too, unless it is slow by itself. */
  staysJoined({ key, heldMs }: Finding): boolean {
    return this.#joined.has(key) && isCheap(heldMs);
  }

  #hostOf(finding: Finding, family: readonly Finding[], working: readonly Finding[]): Finding | undefined {
    if (finding.blame.isInDependency) {
      const candidates = working.length > 0 ? working : family;
      // The package's issue stays where it is, in whatever order its calls come.
      return candidates.find(({ key }) => !this.#joined.has(key)) ?? candidates[0];
    }
    if (!isAuxiliary(finding)) return undefined;
    if (working.length > 0)
      return working.find(({ startedAt }) => startedAt >= finding.startedAt) ?? working.at(-1);
    // A site's own calls are added up later, unless there is no cooldown.
    const first = family.find((other) => isOneCheck(other, finding));
    return first?.key === finding.key ? undefined : first;
  }
}
