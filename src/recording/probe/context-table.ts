import { keepAsyncContext, type AsyncContext } from './snapshot';
import type { SubscriberState } from './thread-state';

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
export class ContextTable {
  readonly asyncContexts: AsyncContext[] = [];
  readonly #votes: Vote[] = [];

  /** Counts `sampledMs` towards the live context, and gives the index of its request in `asyncContexts`. */
  add(subscriber: SubscriberState, live: AsyncContext, sampledMs: number): number {
    const index = this.#indexOf(live);
    const kept = this.asyncContexts[index];
    const vote = this.#votes[index];
    const marks = subscriber.reader.marksOf?.(live.handle) ?? [];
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
    this.asyncContexts[index] = keepAsyncContext(subscriber, live);
    this.#votes[index] = { marks, leadMs };
    return index;
  }

  /** The table's length where the request is new. */
  #indexOf({ subscriberId, identity }: AsyncContext): number {
    for (let index = this.asyncContexts.length - 1; index >= 0; index--) {
      const asyncContext = this.asyncContexts[index] as AsyncContext;
      if (asyncContext.subscriberId === subscriberId && asyncContext.identity?.request === identity?.request)
        return index;
    }
    return this.asyncContexts.length;
  }
}
