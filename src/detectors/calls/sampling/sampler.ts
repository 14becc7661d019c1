// A stack costs many times what `existsSync` does, so a hot API gets one for only some of its cheap calls.
import { type Frame, positionKey } from '../../../stack/frame';
import { Lane } from './lane';
import { Place } from './place';
import { LOOP_FROM, Sweep } from './sweep';

// Or calls that Node gives no callback id would make one run for ever.
const LONGEST_RUN_MS = 1000;
// More than this, and it is the loop's own argument that changes.
const NEW_ARGUMENTS_IN_LOOP = 16;
const MAX_FINDS = 8;
export const MAX_PLACES = 1000;

/** Tells most first arguments apart without keeping them. Reading a string's characters can be slow. */
function sketchOf(argument: unknown): number {
  return typeof argument === 'string' ? argument.length : typeof argument === 'number' ? argument | 0 : 0;
}

/**
 * Chooses among one API's calls. A run is its calls in one callback. Those that probably come from another
 * site than the call before have lanes of their own, so that a hot loop cannot hide them: the calls at either
 * end of a run, those with a different first argument, and those where the sweep once found a new place.
 * The rest of a loop is left to the sweep.
 */
export class Sampler {
  readonly #atEdge = new Lane();
  readonly #atFind = new Lane();
  readonly #newArgument = new Lane();
  readonly #repeat = new Lane();
  readonly #sweep = new Sweep();
  readonly #places = new Map<string, Place>();
  #finds: { place: Place; position: number }[] = [];
  #lane: Lane | undefined;
  #callbackId = 0;
  #runEndsAt = 0.0;
  #position = 0;
  #lastRunLength = 0;
  #wasLastRunSwept = false;
  #sweptFrom = LOOP_FROM;
  #nextLookAt = 0;
  #sketch = 0;
  #newArgumentsLeft = 0;

  constructor(
    /** The running call's. */
    private readonly framesToCallSite: () => readonly Frame[],
    private readonly onTooManyPlaces: () => void,
  ) {}

  /** Counts the call if it is one of a loop's that need no closer look. Kept small, for V8 to inline. */
  passesOver(at: number, callbackId: number, firstArgument: unknown): boolean {
    const position = this.#position + 1;
    if (position >= this.#nextLookAt || callbackId !== this.#callbackId || at >= this.#runEndsAt)
      return false;
    if (this.#newArgumentsLeft > 0 && sketchOf(firstArgument) !== this.#sketch) return false;
    this.#position = position;
    return true;
  }

  /** For a call that was not passed over: how many it is to stand for; 0 to skip it. */
  weigh(at: number, callbackId: number, firstArgument: unknown): number {
    if (callbackId !== this.#callbackId || at >= this.#runEndsAt) this.#beginRun(at, callbackId);
    const position = ++this.#position;
    if (position === LOOP_FROM) this.#sweep.beginLoop(at);
    const stride = position >= LOOP_FROM && position === this.#sweep.next ? this.#sweep.take(at) : 0;
    const lane = (this.#lane = this.#laneOf(position, sketchOf(firstArgument)));
    this.#nextLookAt = position < this.#sweptFrom ? 0 : this.#nextLookAfter(position);
    const calls = lane ? lane.weigh(at) : stride;
    const isQuiet = lane && calls === 1 && !this.#wasLastRunSwept;
    return calls === 0 || isQuiet ? calls : this.#weighAtPlace(at, calls);
  }

  /** The last call was the loader's or showed a new site, so it does not count against the budget. */
  refund(): void {
    (this.#lane ?? this.#repeat).refund();
    this.#sweptFrom = this.#position + LOOP_FROM;
    this.#nextLookAt = 0;
    this.#sweep.lookCloselyAgain();
  }

  #weighAtPlace(at: number, calls: number): number {
    const key = this.framesToCallSite().map(positionKey).join();
    let place = this.#places.get(key);
    if (place) {
      // Swept again, so it has more positions than one.
      if (!this.#lane) this.#finds = this.#finds.filter((find) => find.place !== place);
      return place.weigh(at, calls);
    }
    if (this.#places.size >= MAX_PLACES) {
      this.onTooManyPlaces();
      return calls;
    }
    this.#places.set(key, (place = new Place()));
    if (!this.#lane) this.#finds = [...this.#finds.slice(1 - MAX_FINDS), { place, position: this.#position }];
    // This may be the only call that it ever made.
    return 1;
  }

  #beginRun(at: number, callbackId: number): void {
    this.#callbackId = callbackId;
    this.#runEndsAt = at + LONGEST_RUN_MS;
    this.#lastRunLength = this.#position;
    this.#wasLastRunSwept = this.#position >= this.#sweptFrom;
    this.#position = 0;
    this.#sweptFrom = LOOP_FROM;
    this.#newArgumentsLeft = NEW_ARGUMENTS_IN_LOOP;
  }

  /** None for a call that is left to the sweep. */
  #laneOf(position: number, sketch: number): Lane | undefined {
    const isNewArgument = sketch !== this.#sketch;
    this.#sketch = sketch;
    if (position === 1 || position === this.#lastRunLength) return this.#atEdge;
    if (position >= LOOP_FROM && this.#finds.some((find) => find.position === position)) return this.#atFind;
    if (position < this.#sweptFrom) return isNewArgument ? this.#newArgument : this.#repeat;
    if (!isNewArgument || this.#newArgumentsLeft === 0) return undefined;
    this.#newArgumentsLeft--;
    return this.#newArgument;
  }

  #nextLookAfter(position: number): number {
    let next = this.#sweep.next;
    for (const find of this.#finds) if (find.position > position) next = Math.min(next, find.position);
    return this.#lastRunLength > position ? Math.min(next, this.#lastRunLength) : next;
  }
}
