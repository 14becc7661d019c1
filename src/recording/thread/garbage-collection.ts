import { constants, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';
import { guard } from '../../util/guard';
import type { LoopSample } from '../turn';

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
  #observer: PerformanceObserver | undefined;

  start(): void {
    this.#observer = new PerformanceObserver(guard((list) => this.remember(list.getEntries())));
    this.#observer.observe({ entryTypes: ['gc'] });
  }

  /** The part of the sample's weight that went on collections. Node tells of one a turn of the loop after it. */
  msDuring(sample: LoopSample): number {
    this.remember(this.#observer?.takeRecords() ?? []);
    // What `JSON.parse` allocates is its own doing.
    if (sample.api !== undefined) return 0;
    const isMarkingStep =
      sample.isLate && sample.frames.length === 0 && overlapMs(this.#markings, sample) > 0;
    return Math.min(sample.weightMs, isMarkingStep ? Infinity : overlapMs(this.#pauses, sample));
  }

  msBetween(startedAt: number, endedAt: number): number {
    this.remember(this.#observer?.takeRecords() ?? []);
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
    this.#observer = void this.#observer?.disconnect();
  }
}
