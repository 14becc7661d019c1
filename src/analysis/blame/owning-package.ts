// With no frame of the app's, a package's own dependencies are part of it: a stall in lodash under
// express-validator belongs to express-validator.
import type { KeptFrame } from '../../stack/frame-filter';
import type { CallSites } from '../../stack/sites/call-site';
import type { Task } from '../../util/task';

/**
 * The frames at which the package that answers for the stack was entered, innermost first. Unlike its helpers,
 * they are the same wherever the time goes.
 */
export function* entriesOfOwner(sites: CallSites, kept: KeptFrame[]): Task<KeptFrame[]> {
  const running = kept.filter(({ frame }, index) => index === 0 || !frame.isAsync);
  const family = new Set<string | undefined>();
  let owner: string | undefined;
  for (const { origin } of running) {
    if (family.has(origin.package)) continue;
    if (family.size > 0 && !(yield* sites.dependenciesOf(origin)).has(owner)) break;
    owner = origin.package;
    family.add(owner);
  }
  // Bundled code that a source map marks as third-party has no package, and so no entry.
  if (owner === undefined) return running;
  const isOwners = (index: number): boolean => running[index]?.origin.package === owner;
  return running.filter((_, index) => isOwners(index) && !isOwners(index + 1));
}
