import { addCalls, type Occurrence } from '../policy/occurrence';
import { mix } from '../util/hash';
import type { Batch } from './backlog';

/** The calls of the running callback. Those with the same stack are added up. Runs inside wrappers. */
export class CallLog {
  #occurrences: Occurrence[] = [];
  readonly #byStack = new Map<number, { last: Occurrence; entries: number }>();
  #signature: number | undefined = 0;

  constructor(
    private readonly limit: number,
    private readonly entriesPerStack: number,
  ) {}

  get isEmpty(): boolean {
    return this.#occurrences.length === 0;
  }

  /** Whether it became an entry of its own. */
  add(stack: number, call: Occurrence): boolean {
    const same = this.#byStack.get(stack);
    const isFull = this.#occurrences.length >= this.limit;
    if (call.wasSentEarly) this.#signature = undefined;
    if (same && (isFull || same.entries >= this.entriesPerStack)) addCalls(same.last, call);
    else if (!isFull) {
      this.#occurrences.push(call);
      this.#byStack.set(stack, { last: call, entries: (same?.entries ?? 0) + 1 });
      if (this.#signature !== undefined) this.#signature = mix(this.#signature, stack);
      return true;
    }
    return false;
  }

  take(): Batch | undefined {
    if (this.isEmpty) return undefined;
    const batch = { occurrences: this.#occurrences, signature: this.#signature };
    this.#occurrences = [];
    this.#byStack.clear();
    this.#signature = 0;
    return batch;
  }
}
