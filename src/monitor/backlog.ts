import { positionKey } from '../stack/frame';
import { addTallies, type Occurrence } from './occurrence';

const KEY_FRAMES = 40;

function stackKey({ evidence, hang, admitted }: Occurrence): string | undefined {
  if (evidence.cause !== 'call' || hang || admitted) return undefined;
  return `${evidence.api.name} ${evidence.frames.slice(0, KEY_FRAMES).map(positionKey).join(' ')}`;
}

/** Occurrences that wait. Calls with the same stack are merged, so that one loop cannot fill it. */
export class Backlog {
  #queue: { occurrence: Occurrence; key: string | undefined }[] = [];
  readonly #byStack = new Map<string, { last: Occurrence; entries: number }>();

  constructor(
    private readonly limit: number,
    private readonly entriesPerStack: number,
  ) {}

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  add(occurrence: Occurrence): 'new stack' | 'added' | 'merged' | 'full' {
    const key = stackKey(occurrence);
    const same = key === undefined ? undefined : this.#byStack.get(key);
    const isFull = this.#queue.length >= this.limit;
    if (same && (isFull || same.entries >= this.entriesPerStack)) {
      const { startedAt, callbackId, durationMs, tally } = occurrence;
      Object.assign(same.last, {
        startedAt,
        callbackId,
        durationMs,
        tally: addTallies(same.last.tally, tally),
      });
      return 'merged';
    }
    if (isFull) return 'full';
    this.#queue.push({ occurrence, key });
    if (key !== undefined) this.#byStack.set(key, { last: occurrence, entries: (same?.entries ?? 0) + 1 });
    return same ? 'added' : 'new stack';
  }

  take(): Occurrence | undefined {
    const { occurrence, key } = this.#queue.shift() ?? {};
    if (key !== undefined && this.#byStack.get(key)?.last === occurrence) this.#byStack.delete(key);
    return occurrence;
  }

  takeAll(): Occurrence[] {
    const all = this.#queue.map(({ occurrence }) => occurrence);
    this.#queue = [];
    this.#byStack.clear();
    return all;
  }
}
