import { addTallies } from '../policy/harm';
import type { Occurrence } from '../policy/occurrence';

/** The calls of one callback, or one stall. */
export interface Batch {
  occurrences: Occurrence[];
  /** Equal for callbacks whose calls have the same stacks. A batch without one is never merged. */
  signature?: number | undefined;
}

/** Batches that wait. Callbacks that do the same are merged, so that one busy site cannot fill it. */
export class Backlog {
  readonly #queue: Batch[] = [];
  readonly #bySignature = new Map<number | undefined, { last: Batch; entries: number }>();
  #size = 0;

  constructor(
    private readonly limit: number,
    private readonly entriesPerSignature: number,
  ) {}

  get first(): Batch | undefined {
    return this.#queue[0];
  }

  get isFull(): boolean {
    return this.#size >= this.limit;
  }

  /** False when there is no room for it. */
  add(batch: Batch): boolean {
    const same = batch.signature === undefined ? undefined : this.#bySignature.get(batch.signature);
    if (same && (this.isFull || same.entries >= this.entriesPerSignature)) {
      // The longer one is kept, so that merging hides no harm.
      const keepsNew = durationOf(batch) > durationOf(same.last);
      const [kept, other] = keepsNew ? [batch, same.last] : [same.last, batch];
      kept.occurrences.forEach((occurrence, index) => {
        occurrence.tally = addTallies(other.occurrences[index]?.tally, occurrence.tally);
      });
      Object.assign(same.last, kept);
      return true;
    }
    if (this.isFull) return false;
    this.#queue.push(batch);
    this.#size += batch.occurrences.length;
    this.#bySignature.set(batch.signature, { last: batch, entries: (same?.entries ?? 0) + 1 });
    return true;
  }

  take(): Batch | undefined {
    const batch = this.#queue.shift();
    this.#size -= batch?.occurrences.length ?? 0;
    if (this.#bySignature.get(batch?.signature)?.last === batch) this.#bySignature.delete(batch?.signature);
    return batch;
  }

  clear(): void {
    while (this.take());
  }
}

function durationOf({ occurrences }: Batch): number {
  return occurrences.reduce((total, { durationMs }) => total + durationMs, 0);
}
