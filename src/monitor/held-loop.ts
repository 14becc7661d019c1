import type { StackSample } from '../stack/blame/sample';
import { isRunningUserCode } from '../stack/frame-filter';
import type { Excuse } from './suppression';

/** The running code, as one monitor sees it. */
export interface Situation {
  /** The reporter's. */
  context: unknown;
  isInRequest: boolean;
  /** How many other requests are in flight. */
  othersInFlight: number;
}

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
  /** The part of `heldMs` that went on waiting for a CPU. */
  waitMs: number;
  excuse: Excuse | undefined;
  /** By monitor. Undefined where the code is not that monitor's concern. */
  situations: Map<object, Situation | undefined>;
}

/** One request's part of a callback. */
export interface Share extends Situation {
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
      const { context, isInRequest = false, othersInFlight = 0 } = sample.situations.get(monitor) ?? {};
      const request = context === undefined ? undefined : requestOf(context);
      current = shares.get(request) ?? { context, isInRequest, othersInFlight, samples: [] };
      current.context = context;
      current.isInRequest ||= isInRequest;
      shares.set(request, current);
    }
    current.samples.push(sample);
  }
  return [...shares.values()].filter(({ context }) => context !== undefined);
}
