import type { StackSample } from '../stack/blame/sample';
import { isRunningUserCode } from '../stack/frame-filter';
import type { Excuse } from './suppression';

/** A sample with what the monitors need to know of its moment. */
export interface LoopSample extends StackSample {
  at: number;
  /** When the watchdog asked for it: the loop was certainly held by then. */
  postedAt: number;
  /** The time since the sample before, whatever it went on. */
  spanMs: number;
  /** `weightMs` and the time in calls. */
  heldMs: number;
  /** The part of `weightMs` that went on long garbage collections. */
  gcMs: number;
  excuse: Excuse | undefined;
  /** Each monitor's reporter's context. */
  contexts: Map<object, unknown>;
}

export interface Share {
  context: unknown;
  samples: LoopSample[];
}

export function sum(samples: readonly LoopSample[], value: (sample: LoopSample) => number): number {
  return samples.reduce((total, sample) => total + value(sample), 0);
}

/** Many requests resumed by one promise run in one callback, and that is load. So each is judged alone. */
export function splitByRequest(
  samples: readonly LoopSample[],
  monitor: object,
  requestOf: (context: unknown) => unknown,
): Share[] {
  const shares = new Map<unknown, Share>();
  let current: Share | undefined;
  for (const sample of samples) {
    // Between two steps of an `await` loop, Node's own code runs outside every request.
    const isBetweenSteps = !sample.isLate && !sample.frames.some(isRunningUserCode);
    if (!current || !isBetweenSteps) {
      const context = sample.contexts.get(monitor);
      const request = context === undefined ? undefined : requestOf(context);
      current = shares.get(request) ?? { context, samples: [] };
      current.context = context;
      shares.set(request, current);
    }
    current.samples.push(sample);
  }
  return [...shares.values()].filter(({ context }) => context !== undefined);
}
