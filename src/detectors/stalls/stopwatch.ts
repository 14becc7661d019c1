import { performance } from 'node:perf_hooks';
import { monitors } from '../../monitor/monitors';
import { timeline } from '../../monitor/timeline';
import { frozenMs, type SharedState } from '../watchdog/shared-state';

export interface Lap {
  spanMs: number;
  /** The span, less the time that the loop was idle, the process frozen or the work excused. */
  heldMs: number;
  /** That, less the time in calls. */
  weightMs: number;
}

const { nodeTiming } = performance;

/** Splits the main thread's time by what it went on. */
export class Stopwatch {
  #at = 0.0;
  #idleMs = 0.0;
  #frozenMs = 0.0;
  #excusedMs = 0.0;
  #callMs = 0.0;

  constructor(private readonly shared: SharedState) {}

  /** The time since the last lap. */
  lap(at: number): Lap {
    const runningMs = timeline.call ? at - timeline.callStartedAt : 0;
    const callMs = timeline.callMs + (runningMs >= monitors.minDurationMs ? runningMs : 0);
    const excusedMs = timeline.excusedMs + (timeline.excusedSince ? at - timeline.excusedSince : 0);
    const idleMs = nodeTiming.idleTime;
    const frozen = frozenMs(this.shared, at);
    const spanMs = at - this.#at;
    const notHeldMs =
      idleMs - this.#idleMs + Math.max(0, frozen - this.#frozenMs) + excusedMs - this.#excusedMs;
    const heldMs = Math.min(spanMs, Math.max(0, spanMs - notHeldMs));
    const weightMs = Math.max(0, heldMs - Math.max(0, callMs - this.#callMs));
    this.#at = at;
    this.#idleMs = idleMs;
    this.#frozenMs = frozen;
    this.#excusedMs = excusedMs;
    this.#callMs = callMs;
    return { spanMs, heldMs, weightMs };
  }
}
