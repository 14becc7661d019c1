import { clockWithOffset } from '../../util/runtime';
import { CpuWait } from '../thread/cpu-wait';
import type { ProbeSession } from './probe-session';
import type { InspectorRequest, WatchedThread } from './protocol';
import { FLAG, isProbePending, oversleptMs, TIME, timeOf } from './shared-state';

// Enough for a stall at the threshold to show which function is in most of them.
const SAMPLES_PER_THRESHOLD = 40;
const MIN_PROBE_GAP_MS = 2;
const MAX_PROBE_GAP_MS = 1000;
const FIRST_REARM_MS = 250;
const LOST_AFTER_MS = 5000;
const RELEASE_EVERY_MS = 20;
// While a session is open, V8 keeps the last thousand values that `console` was given, however large.
const RELEASE_LOGGED_VALUES: InspectorRequest = { method: 'Runtime.discardConsoleEntries' };

/** Runs in the watchdog. Follows one thread's heartbeat, and posts probes when it stops. */
export class ThreadWatch {
  readonly #clock: () => number;
  readonly #cpuWait = new CpuWait();
  #nextProbeAt = 0;
  #nextReleaseAt = 0;
  #rearmAt = 0;
  #unreachableSince = Infinity;

  constructor(
    readonly thread: WatchedThread,
    private readonly session: ProbeSession,
  ) {
    this.#clock = clockWithOffset(thread.clockOffsetMs);
    thread.shared.times[TIME.watchdogDue] = Infinity;
    this.#cpuWait.open(thread.cpuCounters);
  }

  get isProbing(): boolean {
    return this.#nextProbeAt > 0;
  }

  /** The thread has had no heartbeat and no session for a while, as with a worker that was terminated. */
  get isLost(): boolean {
    return this.#clock() - this.#unreachableSince > LOST_AFTER_MS;
  }

  /** Gives how long the watchdog may sleep. */
  wake(): number {
    const { shared } = this.thread;
    const at = this.#clock();
    this.#setDue(at, 0);
    const probeDelayMs = timeOf(shared, TIME.probeDelay);
    const silentMs = at - timeOf(shared, TIME.lastBeat);
    if (silentMs < probeDelayMs) {
      this.#nextProbeAt = 0;
      this.#rearmAt = 0;
      this.#unreachableSince = Infinity;
      shared.flags[FLAG.isPaused] = 0;
      return probeDelayMs - silentMs;
    }
    shared.times[TIME.cpuWaitTotal] = this.#cpuWait.read();
    // Probes get rarer the longer one callback or native call runs. In a long turn of short callbacks they keep
    // their rate, because each callback may run other code.
    const isPending = isProbePending(shared.flags);
    const waitingSince = isPending ? timeOf(shared, TIME.probePosted) : at;
    const ageMs = Math.min(silentMs, at - Math.min(timeOf(shared, TIME.sameWorkSince), waitingSince));
    const gapMs = Math.max(timeOf(shared, TIME.stallThreshold), ageMs) / SAMPLES_PER_THRESHOLD;
    // A probe is pending while native code runs, which logs nothing.
    if (at >= this.#nextReleaseAt && !isPending) this.#releaseLoggedValues(at);
    if (at + 1 >= this.#nextProbeAt) this.#probe(at, silentMs, gapMs);
    return Math.max(MIN_PROBE_GAP_MS, Math.min(probeDelayMs, gapMs, RELEASE_EVERY_MS));
  }

  /** If the watchdog wakes much later than this, the whole process stood still. */
  expectWakeIn(sleepMs: number): void {
    this.#setDue(this.#clock(), sleepMs);
  }

  close(): void {
    this.#cpuWait.close();
  }

  /**
   * Asks without `Debugger.enable`, which would stall the app. The request is invalid on purpose: V8 first
   * checks whether it is paused, and the error says which check failed.
   */
  readonly #askIfPaused: InspectorRequest = {
    method: 'Debugger.evaluateOnCallFrame',
    params: { callFrameId: '', expression: '' },
    onAnswer: (error) => {
      this.thread.shared.flags[FLAG.isPaused] = Number(error?.endsWith('Invalid call frame id') ?? false);
    },
  };

  /** The process can be stopped while the watchdog is awake too, so no due time is replaced unchecked. */
  #setDue(at: number, inMs: number): void {
    const { shared } = this.thread;
    const lateMs = oversleptMs(shared, at);
    if (lateMs > 0) {
      shared.times[TIME.lastFreezeFrom] = at - lateMs;
      shared.times[TIME.lastFreezeUntil] = at;
      shared.times[TIME.frozenTotal] = timeOf(shared, TIME.frozenTotal) + lateMs;
    }
    shared.times[TIME.watchdogDue] = at + inMs;
  }

  #releaseLoggedValues(at: number): void {
    this.#nextReleaseAt = at + RELEASE_EVERY_MS - 1;
    if (!this.thread.shared.flags[FLAG.hasInspectorPort])
      this.session.post(this.thread, [RELEASE_LOGGED_VALUES]);
  }

  #probe(at: number, silentMs: number, gapMs: number): void {
    const { shared } = this.thread;
    // A probe can be lost, to a stack overflow for one. It can also wait long, so each retry waits longer.
    const isPending = isProbePending(shared.flags);
    if (isPending && at < this.#rearmAt) return;
    if (!isPending || this.#unreachableSince < Infinity) shared.times[TIME.probePosted] = at;
    const waitedMs = Math.min(silentMs, at - timeOf(shared, TIME.probePosted));
    this.#nextProbeAt = at + Math.min(MAX_PROBE_GAP_MS, gapMs);
    const expression = `globalThis[Symbol.for('${this.thread.probeName}')]?.()`;
    const probe = { method: 'Runtime.evaluate', params: { expression, silent: true, disableBreaks: true } };
    const isWorthAsking = shared.flags[FLAG.mayBePaused] || shared.flags[FLAG.isPaused];
    Atomics.store(shared.flags, FLAG.probeAsked, Atomics.load(shared.flags, FLAG.probeAnswered) ^ 1);
    const outcome = this.session.post(this.thread, isWorthAsking ? [this.#askIfPaused, probe] : [probe]);
    this.#rearmAt = outcome === 'posted' ? at + Math.max(FIRST_REARM_MS, waitedMs) : 0;
    this.#unreachableSince = outcome === 'unreachable' ? Math.min(at, this.#unreachableSince) : Infinity;
  }
}
