import { now, runDetached, setInterval } from '../../util/runtime';
import { type SharedState, TIME, timeOf } from './shared-state';

// As parts of the stall threshold. The sooner a stall is noticed, the more of it the samples show.
const BUSY_INTERVAL = 0.25;
const IDLE_INTERVAL = 0.45;
const SLACK = 1.2;
const MIN_INTERVAL_MS = 2;
const MAX_INTERVAL_MS = 250;
const IDLE_WORK_MS = 2;
const IDLE_AFTER_BEATS = 20;

/** The timer that shows the watchdog that the loop is turning. It slows down in an idle process, to save CPU. */
export class Heartbeat {
  #timer: NodeJS.Timeout | undefined;
  #idleBeats = 0;
  #workedMs = 0;

  /** `onTimer` is to end the turn, which calls `beat`. `onQuicker` is to wake the watchdog, which may sleep too long. */
  constructor(
    private readonly shared: SharedState,
    private readonly onTimer: () => void,
    private readonly onQuicker: () => void,
  ) {}

  setThreshold(thresholdMs: number): void {
    if (this.#timer && thresholdMs === timeOf(this.shared, TIME.stallThreshold)) return;
    const wasRunning = this.#timer !== undefined;
    this.shared.times[TIME.stallThreshold] = thresholdMs;
    this.#idleBeats = 0;
    this.#restart(BUSY_INTERVAL);
    if (wasRunning) this.onQuicker();
  }

  /** The watchdog starts to probe if there is no other beat within the probe delay after `at`. */
  beat(at: number): void {
    this.shared.times[TIME.lastBeat] = at;
  }

  /** The thread has done more than idle since the last beat. */
  get hasWorked(): boolean {
    return this.#workedMs > IDLE_WORK_MS;
  }

  noteWork(workedMs: number): void {
    this.#workedMs += workedMs;
  }

  /** Goes back to the busy interval. Called at any sign of work. */
  quicken(): void {
    const wasIdle = this.#idleBeats >= IDLE_AFTER_BEATS;
    this.#idleBeats = 0;
    if (!wasIdle) return;
    this.#restart(BUSY_INTERVAL);
    this.onQuicker();
  }

  stop(): void {
    this.#timer?.close();
  }

  readonly #tick = (): void => {
    this.onTimer();
    if (this.hasWorked) this.quicken();
    else if (++this.#idleBeats === IDLE_AFTER_BEATS) this.#restart(IDLE_INTERVAL);
    this.#workedMs = 0;
  };

  #restart(part: number): void {
    const wantedMs = timeOf(this.shared, TIME.stallThreshold) * part;
    const intervalMs = Math.min(MAX_INTERVAL_MS, Math.max(MIN_INTERVAL_MS, wantedMs));
    this.shared.times[TIME.probeDelay] = intervalMs * SLACK;
    this.beat(now());
    this.stop();
    this.#timer = runDetached(() => setInterval(this.#tick, intervalMs).unref());
  }
}
