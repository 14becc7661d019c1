import type { LoopSample } from '../monitor/turn';
import { idleMs as readIdleMs } from '../util/runtime';
import type { Parts } from '../detectors/parts';
import { frozenMs } from '../detectors/watchdog/shared-state';

/** `heldMs` is the span less the time that the loop was idle, the process frozen or the work suppressed. */
export type Lap = Pick<LoopSample, 'spanMs' | 'heldMs' | 'weightMs' | 'waitMs'>;

const { min, max } = Math;

/** Splits the thread's time by what it went on. Runs inside probes. */
export class Stopwatch {
  #at = 0;
  #idleMs = 0;
  #frozenMs = 0;
  #uncountedMs = 0;
  #callMs = 0;

  constructor(private readonly parts: Parts) {}

  /** The time since the last lap, of which the thread spent `waitedMs` waiting for a CPU. */
  lap(at: number, waitedMs: number): Lap {
    const { host, monitors, shared, callClock } = this.parts;
    const runningMs = callClock.isOpen ? at - callClock.startedAt : 0;
    const callMs = callClock.totalMs + (runningMs >= monitors.minDurationMs ? runningMs : 0);
    const uncountedMs = host.suppression.uncountedMs(at);
    const idleMs = readIdleMs();
    const frozen = frozenMs(shared, at);
    const spanMs = at - this.#at;
    // A starved watchdog oversleeps just as a frozen one does.
    const stoodStillMs = max(0, frozen - this.#frozenMs - waitedMs);
    const notHeldMs = idleMs - this.#idleMs + stoodStillMs + uncountedMs - this.#uncountedMs;
    const heldMs = min(spanMs, max(0, spanMs - notHeldMs));
    const weightMs = max(0, heldMs - max(0, callMs - this.#callMs));
    this.#at = at;
    this.#idleMs = idleMs;
    this.#frozenMs = frozen;
    this.#uncountedMs = uncountedMs;
    this.#callMs = callMs;
    return { spanMs, heldMs, weightMs, waitMs: min(heldMs, waitedMs) };
  }
}
