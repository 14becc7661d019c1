import { constants, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';
import type { LoopSample } from './held-loop';

interface Span {
  startedAt: number;
  endedAt: number;
}

type GcEntry = Pick<PerformanceEntry, 'startTime' | 'duration'> & { detail?: unknown };

const LONG_MS = 5;
const REMEMBERED = 256;

const withSpan = (spans: readonly Span[], span: Span): Span[] => [...spans.slice(1 - REMEMBERED), span];

function overlapMs(spans: readonly Span[], { at, spanMs }: Pick<LoopSample, 'at' | 'spanMs'>): number {
  const overlaps = spans.map((span) => Math.min(span.endedAt, at) - Math.max(span.startedAt, at - spanMs));
  return overlaps.reduce((total, ms) => total + Math.max(0, ms), 0);
}

/** A collection is brought on by the whole heap, not by the function that happened to be allocating. */
export class LongCollections {
  #pauses: Span[] = [];
  /** V8 marks a large heap in steps, between callbacks. Node tells of the first and the last only. */
  #markings: Span[] = [];
  readonly #observer = new PerformanceObserver((list) => this.remember(list.getEntries()));

  constructor() {
    this.#observer.observe({ entryTypes: ['gc'] });
  }

  /** Sets each sample's `gcMs`. Node tells of a collection one turn of the loop after it. */
  mark(samples: readonly LoopSample[]): void {
    this.remember(this.#observer.takeRecords());
    for (const sample of samples) {
      // What `JSON.parse` allocates is its own doing.
      if (sample.api !== undefined) continue;
      const isMarkingStep =
        sample.isLate && sample.frames.length === 0 && overlapMs(this.#markings, sample) > 0;
      sample.gcMs = Math.min(sample.weightMs, isMarkingStep ? Infinity : overlapMs(this.#pauses, sample));
    }
  }

  msBetween(startedAt: number, endedAt: number): number {
    this.remember(this.#observer.takeRecords());
    return overlapMs(this.#pauses, { at: endedAt, spanMs: endedAt - startedAt });
  }

  remember(entries: readonly GcEntry[]): void {
    for (const { startTime: startedAt, duration, detail } of entries) {
      const endedAt = startedAt + duration;
      const kind = (detail as { kind?: number } | undefined)?.kind;
      const latest = this.#markings.at(-1);
      if (latest?.endedAt === Infinity) {
        if (kind === constants.NODE_PERFORMANCE_GC_MAJOR) latest.endedAt = endedAt;
      } else if (kind === constants.NODE_PERFORMANCE_GC_INCREMENTAL) {
        this.#markings = withSpan(this.#markings, { startedAt, endedAt: Infinity });
      }
      if (duration >= LONG_MS) this.#pauses = withSpan(this.#pauses, { startedAt, endedAt });
    }
  }

  stop(): void {
    this.#observer.disconnect();
  }
}
