import { constants, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';
import { guard } from '../../util/guard';
import type { GarbageCollections, Period } from '../turn';

type GcEntry = Pick<PerformanceEntry, 'startTime' | 'duration'> & { detail?: unknown };

// A shorter collection counts as the running code's own time.
const LONG_MS = 5;
const REMEMBERED = 256;

const withPeriod = (periods: readonly Period[], period: Period): Period[] => [
  ...periods.slice(1 - REMEMBERED),
  period,
];

/** Remembers when V8 collected garbage, so that the analysis does not blame that time on the running code. */
export class GcObserver {
  #pauses: readonly Period[] = [];
  #markings: readonly Period[] = [];
  #observer: PerformanceObserver | undefined;

  start(): void {
    this.#observer = new PerformanceObserver(guard((list) => this.remember(list.getEntries())));
    this.#observer.observe({ entryTypes: ['gc'] });
  }

  /** The latest collections. Node tells of each a turn of the event loop after it. */
  read(): GarbageCollections {
    this.remember(this.#observer?.takeRecords() ?? []);
    return { pauses: this.#pauses, markings: this.#markings };
  }

  remember(entries: readonly GcEntry[]): void {
    for (const { startTime: startedAt, duration, detail } of entries) {
      const endedAt = startedAt + duration;
      const kind = (detail as { kind?: number } | undefined)?.kind;
      const latest = this.#markings.at(-1);
      if (latest && latest.endedAt === undefined) {
        if (kind === constants.NODE_PERFORMANCE_GC_MAJOR)
          this.#markings = this.#markings.with(-1, { ...latest, endedAt });
      } else if (kind === constants.NODE_PERFORMANCE_GC_INCREMENTAL) {
        this.#markings = withPeriod(this.#markings, { startedAt });
      }
      if (duration >= LONG_MS) this.#pauses = withPeriod(this.#pauses, { startedAt, endedAt });
    }
  }

  stop(): void {
    this.#observer?.disconnect();
    this.#observer = undefined;
  }
}
