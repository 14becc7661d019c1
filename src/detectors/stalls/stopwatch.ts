import { performance } from 'node:perf_hooks';
import type { LoopSample } from '../../monitor/held-loop';
import type { Host } from '../../monitor/host';
import type { Monitors } from '../../monitor/monitors';
import { frozenMs, type SharedState } from '../watchdog/shared-state';

/** `heldMs` is the span less the time that the loop was idle, the process frozen or the work excused. */
export type Lap = Pick<LoopSample, 'spanMs' | 'heldMs' | 'weightMs' | 'waitMs'>;

const { nodeTiming } = performance;

/** Splits the thread's time by what it went on. */
export class Stopwatch {
  #at = 0;
  #idleMs = 0;
  #frozenMs = 0;
  #excusedMs = 0;
  #callMs = 0;

  constructor(
    private readonly host: Host,
    private readonly monitors: Monitors,
    private readonly shared: SharedState,
  ) {}

  /** The time since the last lap, of which the thread spent `waitedMs` waiting for a CPU. */
  lap(at: number, waitedMs: number): Lap {
    const { timeline } = this.host;
    const runningMs = timeline.call.isOpen ? at - timeline.call.startedAt : 0;
    const callMs = timeline.callMs + (runningMs >= this.monitors.minDurationMs ? runningMs : 0);
    const excusedMs = timeline.excusedMs + (timeline.excusedSince ? at - timeline.excusedSince : 0);
    const idleMs = nodeTiming.idleTime;
    const frozen = frozenMs(this.shared, at);
    const spanMs = at - this.#at;
    // A starved watchdog oversleeps just as a frozen one does.
    const stoodStillMs = Math.max(0, frozen - this.#frozenMs - waitedMs);
    const notHeldMs = idleMs - this.#idleMs + stoodStillMs + excusedMs - this.#excusedMs;
    const heldMs = Math.min(spanMs, Math.max(0, spanMs - notHeldMs));
    const weightMs = Math.max(0, heldMs - Math.max(0, callMs - this.#callMs));
    this.#at = at;
    this.#idleMs = idleMs;
    this.#frozenMs = frozen;
    this.#excusedMs = excusedMs;
    this.#callMs = callMs;
    return { spanMs, heldMs, weightMs, waitMs: Math.min(heldMs, waitedMs) };
  }
}
