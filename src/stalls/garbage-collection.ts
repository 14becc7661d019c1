import { type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';
import type { LoopSample } from '../monitor/held-loop';

const LONG_MS = 20;
const REMEMBERED = 64;

/** A collection is brought on by the whole heap, not by the function that happened to be allocating. */
export class LongCollections {
  #recent: { startedAt: number; endedAt: number }[] = [];
  readonly #observer = new PerformanceObserver((list) => this.#remember(list.getEntries()));

  constructor() {
    this.#observer.observe({ entryTypes: ['gc'] });
  }

  /** Node tells of a collection one turn of the loop after it. */
  mark(samples: readonly LoopSample[]): void {
    this.#remember(this.#observer.takeRecords());
    for (const sample of samples) {
      // What `JSON.parse` allocates is its own doing.
      if (sample.api !== undefined) continue;
      const from = sample.at - sample.spanMs;
      const overlaps = this.#recent.map(
        (gc) => Math.min(gc.endedAt, sample.at) - Math.max(gc.startedAt, from),
      );
      sample.gcMs = Math.min(
        sample.weightMs,
        overlaps.reduce((total, ms) => total + Math.max(0, ms), 0),
      );
    }
  }

  stop(): void {
    this.#observer.disconnect();
  }

  #remember(entries: readonly PerformanceEntry[]): void {
    for (const { startTime, duration } of entries) {
      if (duration < LONG_MS) continue;
      this.#recent = [
        ...this.#recent.slice(1 - REMEMBERED),
        { startedAt: startTime, endedAt: startTime + duration },
      ];
    }
  }
}
