import type { Detection } from '../detection';
import { addTallies, LEVELS, type Tally } from '../harm';

export type Totals = Tally & Pick<Detection, 'requestsDelayed'>;

export function addTotals(a: Totals | undefined, b: Totals): Totals {
  return { ...addTallies(a, b), requestsDelayed: (a?.requestsDelayed ?? 0) + b.requestsDelayed };
}

/** Adds up detections by call site. */
export class Ranking {
  readonly #sites = new Map<string, Detection>();
  /** Detections at sites past the limit. */
  leftOut = 0;

  constructor(private readonly maxSites = Infinity) {}

  add(detection: Detection): void {
    const key = detection.fingerprint.join('');
    const first = this.#sites.get(key);
    if (first)
      this.#sites.set(key, {
        ...(LEVELS.indexOf(detection.level) < LEVELS.indexOf(first.level) ? detection : first),
        ...addTotals(first, detection),
      });
    else if (this.#sites.size < this.maxSites) this.#sites.set(key, detection);
    else this.leftOut += detection.count;
  }

  /** Each site's first detection at its worst level, with the site's totals, in the order first seen. */
  sites(): Detection[] {
    return [...this.#sites.values()];
  }

  byTimeBlocked(): Detection[] {
    return this.sites().sort((a, b) => b.totalMs - a.totalMs);
  }
}
