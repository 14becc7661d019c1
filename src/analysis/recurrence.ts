// What the rules remember of a call site's earlier detections.
import { BoundedMap } from '../util/bounded-map';
import { hashText, mix } from '../util/hash';
import { type Charge, issueOf } from '../policy/block';
import { MAX_SITES } from '../harm';

const RECURRING_TOTAL_MS = 100;
const MAX_REMEMBERED_PATHS = 20_000;
export const STALL_REPEATS = 5;
const STALL_REPEATS_WITHIN_MS = 60_000;

/** Tells a site's one-off calls, such as those that fill a cache, from calls that keep coming. */
export class OneOffs {
  /** Infinity for a site that has come again. */
  readonly #totalsMs: BoundedMap<string, number>;
  readonly #firstCallbacks = new BoundedMap<number, number>(MAX_REMEMBERED_PATHS);

  constructor(onFull?: () => void) {
    this.#totalsMs = new BoundedMap(MAX_SITES, onFull);
  }

  /** Counts the calls. A site recurs once a later callback repeats a path, or its calls have added up. */
  recurs(charge: Charge, paths: readonly number[]): boolean {
    const { callbackIds, tally, durationMs, ownMs } = charge.block;
    const [key, callbackId = 0] = [issueOf(charge), callbackIds[0]];
    let totalMs = (this.#totalsMs.get(key) ?? 0) + tally.totalMs - (durationMs - ownMs);
    if (totalMs >= RECURRING_TOTAL_MS) totalMs = Infinity;
    else {
      const site = hashText(key);
      for (const path of paths.length > 0 ? paths : [0]) {
        const sameCall = mix(mix(site, path), Math.floor(path / 2 ** 32));
        const first = this.#firstCallbacks.get(sameCall) ?? callbackId;
        this.#firstCallbacks.set(sameCall, first);
        if (first !== callbackId) totalMs = Infinity;
      }
    }
    this.#totalsMs.set(key, totalMs);
    return totalMs === Infinity;
  }
}

/** Finds the sites that hold the loop again and again. */
export class Repeats {
  readonly #times = new BoundedMap<string, number[]>(MAX_SITES);

  /** Counts the stall, and says whether it is at least the site's fifth in a minute. */
  isRepeated(charge: Charge): boolean {
    const [key, { startedAt }] = [issueOf(charge), charge.block];
    const recent = (this.#times.get(key) ?? []).filter((at) => startedAt - at < STALL_REPEATS_WITHIN_MS);
    this.#times.set(key, [...recent, startedAt].slice(1 - STALL_REPEATS));
    return recent.length + 1 >= STALL_REPEATS;
  }
}
