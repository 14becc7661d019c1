// The heartbeat is the timer that shows the watchdog that the loop is turning, and the watchdog probes when a beat is
// late. In a busy process the beats are due at random moments, so the callbacks that make them late are a fair sample
// of all callbacks. That takes no more wake-ups than a steady beat, and a free loop is never probed.
import { isCheap, SHORTEST_CALLBACK_MS } from '../../harm';
import { random } from '../../util/random';
import { now, runDetached, setTimeout } from '../../util/runtime';
import { PROBE_LANDS_WITHIN_MS, type Sampling } from '../turn';
import { type SharedState, TIME, timeOf } from './shared-state';

// The intervals are parts of the stall threshold. The sooner a stall is noticed, the more of it the samples show.
const BUSY = { interval: 0.25, spread: 0.25 };
const IDLE = { interval: 0.45, spread: 0 };
// A beat is late once this part of its interval has passed again.
const SLACK = 0.2;
const MIN_INTERVAL_MS = 2;
const MAX_INTERVAL_MS = 250;
const IDLE_WORK_MS = 2;
const IDLE_AFTER_BEATS = 20;
// To catch callbacks of 10 ms, a beat counts as late sooner. A healthy server whose turns take about that long would
// then be probed in vain at many beats, so only this many such probes are allowed, and the usual slack applies between.
const VAIN_PROBES = { perSecond: 2, forEachLongCallback: 10, most: 20 };

export class Heartbeat {
  #timer: NodeJS.Timeout | undefined;
  #idleBeats = 0;
  #workedMs = 0;
  #samplesCallbacks = false;
  #pace = { everyMs: 0, lateMs: 0, spread: 0 };
  /** The next moment at which a beat is due. In a long turn, it moves on past the one that the timer is set for. */
  #dueAt = 0;
  #timerDueAt = 0;
  #vainProbesLeft = VAIN_PROBES.most;

  /** `onTimer` is to end the turn. `onQuicker` is to wake the watchdog, which may sleep too long. */
  constructor(
    private readonly shared: SharedState,
    private readonly onTimer: () => void,
    private readonly onQuicker: () => void,
  ) {}

  /** With `samplesCallbacks`, a beat counts as late soon enough to catch a callback of 10 ms. */
  setThreshold(thresholdMs: number, samplesCallbacks: boolean): void {
    this.#samplesCallbacks = samplesCallbacks;
    if (this.#timer && thresholdMs === timeOf(this.shared, TIME.stallThreshold)) return;
    const wasRunning = this.#timer !== undefined;
    this.shared.times[TIME.stallThreshold] = thresholdMs;
    this.#idleBeats = 0;
    this.#restart();
    if (wasRunning) this.onQuicker();
  }

  /** The watchdog starts to probe if there is no other beat within the probe delay after `at`. */
  beat(at: number): void {
    this.shared.times[TIME.lastBeat] = at;
  }

  /** Has the watchdog post no probe until the next beat is late. */
  putOffProbes(): void {
    // A process that is ending has just had a beat to keep probes away, which must not be undone.
    this.beat(Math.max(timeOf(this.shared, TIME.lastBeat), this.#backdatedBeat()));
  }

  /** Called as a probed callback ends. Gives how callbacks are sampled, if this one is in the sample. */
  passCallback(startedAt: number, endedAt: number): Sampling | undefined {
    const { everyMs, lateMs } = this.#pace;
    let isInSample = false;
    for (; this.#dueAt + lateMs <= endedAt; this.#dueAt += this.#nextIntervalMs()) {
      const sinceDueMs = this.#dueAt >= startedAt ? endedAt - this.#dueAt : 0;
      isInSample ||= sinceDueMs >= lateMs + PROBE_LANDS_WITHIN_MS;
      if (!isCheap(sinceDueMs)) this.#allowVainProbes(VAIN_PROBES.forEachLongCallback);
    }
    const isWanted = this.#samplesCallbacks && !isCheap(endedAt - startedAt);
    return isInSample && isWanted ? { everyMs, lateMs } : undefined;
  }

  /** The thread has done more than idle since the last beat. */
  get hasWorked(): boolean {
    return this.#workedMs > IDLE_WORK_MS;
  }

  noteWork(workedMs: number): void {
    this.#workedMs += workedMs;
  }

  /** The beat slows down in an idle process, to save CPU. This is called at any sign of work, and ends that. */
  quicken(): void {
    const wasIdle = this.#idleBeats >= IDLE_AFTER_BEATS;
    this.#idleBeats = 0;
    if (!wasIdle) return;
    this.#restart();
    this.onQuicker();
  }

  stop(): void {
    this.#timer?.close();
  }

  readonly #tick = (): void => {
    try {
      this.#countVainProbe(now() - this.#timerDueAt);
      this.onTimer();
      if (this.hasWorked) this.quicken();
      else this.#idleBeats++;
      this.#workedMs = 0;
    } finally {
      // A timer can fire a little early, and its moment is over all the same.
      if (this.#dueAt === this.#timerDueAt) this.#dueAt = Math.min(this.#dueAt, now());
      this.#setTimer();
    }
  };

  #countVainProbe(overdueMs: number): void {
    const { everyMs, lateMs } = this.#pace;
    const wasProbedSooner = overdueMs >= lateMs && overdueMs < everyMs * SLACK;
    this.#allowVainProbes((everyMs / 1000) * VAIN_PROBES.perSecond - Number(wasProbedSooner));
  }

  #allowVainProbes(count: number): void {
    if (this.#samplesCallbacks)
      this.#vainProbesLeft = Math.min(VAIN_PROBES.most, this.#vainProbesLeft + count);
  }

  /** The time of a beat after which probes would start just as the next beat is late. */
  #backdatedBeat(): number {
    return this.#dueAt + this.#pace.lateMs - timeOf(this.shared, TIME.probeDelay);
  }

  #nextIntervalMs(): number {
    const { everyMs, spread } = this.#pace;
    return everyMs * (1 + spread * (2 * random() - 1));
  }

  #restart(): void {
    this.#dueAt = now();
    runDetached(() => this.#setTimer());
  }

  #setTimer(): void {
    const isIdle = this.#idleBeats >= IDLE_AFTER_BEATS;
    const { interval, spread } = isIdle ? IDLE : BUSY;
    const wantedMs = timeOf(this.shared, TIME.stallThreshold) * interval;
    const everyMs = Math.min(MAX_INTERVAL_MS, Math.max(MIN_INTERVAL_MS, wantedMs));
    const probesSooner = this.#samplesCallbacks && !isIdle && this.#vainProbesLeft > 0;
    const lateMs = Math.min(everyMs * SLACK, probesSooner ? SHORTEST_CALLBACK_MS : Infinity);
    this.#pace = { everyMs, lateMs, spread };
    this.shared.times[TIME.probeDelay] = everyMs * (1 + spread) + lateMs;

    // Each moment follows from the last, and not from when the timer fired, or they would keep step with the app.
    const at = now();
    while (this.#dueAt <= at) this.#dueAt += this.#nextIntervalMs();
    this.#timerDueAt = this.#dueAt;
    this.beat(this.#backdatedBeat());
    this.stop();
    this.#timer = setTimeout(this.#tick, Math.ceil(this.#dueAt - at)).unref();
  }
}
