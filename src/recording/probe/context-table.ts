import { keepOwner, type Owner } from './snapshot';
import type { Watcher } from './thread-state';

interface Vote {
  marks: readonly unknown[];
  /** How much more time the kept context has had than all others. */
  leadMs: number;
}

function areSame(a: readonly unknown[], b: readonly unknown[]): boolean {
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

/**
 * The contexts of one callback's samples: one copy for each request, and one for the code outside requests.
 * A loop over messages can open a scope or set a user for each. Keeping them all would keep their data alive, so
 * a running majority vote picks the one that has had most of the time.
 */
export class OwnerTable {
  readonly owners: Owner[] = [];
  readonly #votes: Vote[] = [];

  /** Counts `sampledMs` towards the live context, and gives the index of its request in `owners`. */
  add(watcher: Watcher, live: Owner, sampledMs: number): number {
    const index = this.#indexOf(live);
    const kept = this.owners[index];
    const vote = this.#votes[index];
    const marks = watcher.reader.marksOf?.(live.context) ?? [];
    let leadMs = sampledMs;
    if (kept && vote) {
      const keptJob = kept.identity?.job;
      const liveJob = live.identity?.job;
      // The code between two jobs does not compete with them.
      if (keptJob && !liveJob) return index;
      if (keptJob === liveJob && areSame(vote.marks, marks)) leadMs += vote.leadMs;
      else if (keptJob || !liveJob) leadMs -= vote.leadMs;
      if (leadMs < 0) {
        vote.leadMs = -leadMs;
        return index;
      }
    }
    this.owners[index] = keepOwner(watcher, live);
    this.#votes[index] = { marks, leadMs };
    return index;
  }

  /** The table's length where the request is new. */
  #indexOf({ monitorId, identity }: Owner): number {
    for (let index = this.owners.length - 1; index >= 0; index--) {
      const owner = this.owners[index] as Owner;
      if (owner.monitorId === monitorId && owner.identity?.request === identity?.request) return index;
    }
    return this.owners.length;
  }
}
