import type Inspector from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import type { Monitor } from '../../monitor/monitor';
import type { LoopSample, Sampled } from '../../monitor/turn';
import { copyStack, MAX_FRAMES } from '../../probe/stack-copy';
import { toFramesUnlessText } from '../../stack/capture/capture';
import { random } from '../../util/random';
import { now } from '../../util/runtime';
import { returning } from '../../util/wrapper';
import type { Parts } from '../parts';
import type { Link } from '../watchdog/link';
import { FLAG, TIME, timeOf } from '../watchdog/shared-state';
import { Watchdog } from '../watchdog/watchdog';
import { WorkerLink } from '../watchdog/worker-link';
import { Heartbeat } from './heartbeat';
import { LocalInspector } from './local-inspector';
import { ProbeBudget } from './probe-budget';
import { PromiseLoop } from '../../probe/promise-loop';
import { Recording } from '../../probe/recording';
import { Stopwatch } from '../../probe/stopwatch';

// A probe that can interrupt lands well within this.
const LATE_MS = 8;
const CLOSE_LOOK_MS = 60_000;
// With a threshold of up to this many times a short stall, the first such stall still gets a sample.
const LOOSE_LOOK = 2.5;
const { load } = Atomics;

/** The watched thread's half of stall detection: the heartbeat, and the probe that the watchdog posts. */
export class StallDetector {
  readonly #stopwatch: Stopwatch;
  readonly #heartbeat: Heartbeat;
  readonly #watchdog: Link;
  readonly #inspector: LocalInspector;
  readonly #promiseLoop = new PromiseLoop();
  readonly #budget = new ProbeBudget();
  #recording: Recording | undefined;
  /** The thread's total wait for a CPU at the recording's last sample. */
  #waitedMs = 0;
  /** The time in callbacks that were not sampled, since the last that was. */
  #unseenMs = 0;
  #looksCloselyUntil = 0;
  /** A probe can interrupt this class as well. */
  #isBusy = false;
  #isStopped = false;

  /** `onBeat` is called from the heartbeat's timer. */
  constructor(
    private readonly parts: Parts,
    inspector: typeof Inspector,
    onBeat: () => void,
  ) {
    const { host, monitors, hangs, shared } = parts;
    this.#inspector = new LocalInspector(inspector);
    this.#stopwatch = new Stopwatch(parts);
    this.#heartbeat = new Heartbeat(shared, onBeat, () => this.#watchdog.rouse());
    this.updateThreshold();
    this.#watchdog = isMainThread
      ? new Watchdog(shared, this.#probe, monitors.explain)
      : new WorkerLink(shared, this.#probe);
    host.collections.start();
    hangs.connect(this.#watchdog.postHang);
    this.endCallback();
    this.endTurn();
  }

  get isReady(): boolean {
    return this.#watchdog.isSettled;
  }

  /** When the running callback was first sampled. */
  get since(): number {
    return this.#recording?.startedAt ?? Infinity;
  }

  /** The running callback so far. */
  peek(): Sampled | undefined {
    return this.#recording && { samples: [...this.#recording.samples], unseenBeforeMs: 0 };
  }

  /** The watchdog looks for stalls as short as `repeatedStallMs` only for a while after one has come. */
  lookClosely(): void {
    this.#looksCloselyUntil = now() + CLOSE_LOOK_MS;
    this.updateThreshold();
  }

  updateThreshold(): void {
    const isClose = now() < this.#looksCloselyUntil;
    const thresholdOf = (monitor: Monitor): number =>
      Math.min(
        monitor.settings.stallThresholdMs || Infinity,
        monitor.shortestStallMs * (isClose ? 1 : LOOSE_LOOK),
      );
    this.#heartbeat.setThreshold(Math.min(...this.parts.monitors.running.map(thresholdOf)));
  }

  /** For about once a second. */
  keepHouse(): void {
    this.updateThreshold();
    if (!isMainThread || this.parts.shared.flags[FLAG.hasSession]) this.#inspector.releaseLoggedValues();
  }

  /** The heartbeat's timer slows down in an idle process. This is for a sign that it no longer is. */
  expectWork(): void {
    this.#heartbeat.quicken();
  }

  /** Gives the callback's samples, if it has any. */
  endCallback(): Sampled | undefined {
    this.#isBusy = true;
    const at = now();
    const recording = this.#recording;
    const tail = this.#stopwatch.lap(at, recording ? this.#takeWaitMs() : 0);
    this.#heartbeat.noteWork(tail.heldMs);
    this.#unseenMs = recording ? 0 : this.#unseenMs + tail.weightMs;
    if (recording) this.#endRecording(recording.end(tail), at);
    this.#isBusy = false;
    return recording;
  }

  endTurn(): void {
    const at = now();
    this.#heartbeat.beat(at);
    this.#watchdog.keepInTouch?.(at);
  }

  /** A probe that had to wait for native code is taken as that code's wrapper ends. */
  takeLateProbe(): void {
    if (now() - timeOf(this.parts.shared, TIME.probePosted) > LATE_MS) this.#probe();
  }

  /** For when the event loop will not turn again. */
  stopProbing(): void {
    this.#watchdog.stopProbing();
  }

  stop(): void {
    this.#isStopped = true;
    this.#heartbeat.stop();
    this.#promiseLoop.end();
    this.parts.hangs.connect(undefined);
    this.parts.host.collections.stop();
    this.#watchdog.stop();
    this.#inspector.close();
  }

  #endRecording({ samples, startedAt }: Recording, at: number): void {
    const { host, shared } = this.parts;
    this.#recording = undefined;
    shared.times[TIME.sameWorkSince] = Infinity;
    this.#promiseLoop.end();
    host.cpuWait.mark();
    host.lifecycle.noteClosedServers(startedAt);
    this.expectWork();
    if (this.#budget.spend(at, samples.length, at - startedAt, timeOf(shared, TIME.stallThreshold))) return;
    // At random, or the samples could keep step with the app's requests.
    this.#heartbeat.beat(at - (random() * timeOf(shared, TIME.patience)) / 2);
  }

  /** Runs on top of whatever holds the loop. It only reads and records, and runs no code of the app's. */
  readonly #probe = (): void => {
    const { flags } = this.parts.shared;
    const wasBusy = this.#isBusy;
    this.#isBusy = true;
    if (!wasBusy) flags[FLAG.inProbe] = 1;
    try {
      if (!wasBusy && !this.#isStopped && load(flags, FLAG.probePending)) this.#sample();
    } catch {
      // Too little stack is left. The next probe may do better.
    } finally {
      this.#isBusy = wasBusy;
      flags[FLAG.probePending] = 0;
      if (!wasBusy) flags[FLAG.inProbe] = 0;
    }
  };

  #takeWaitMs(): number {
    const { cpuWait } = this.parts.host;
    const beforeMs = this.#recording ? this.#waitedMs : cpuWait.beforeCallbackMs;
    return (this.#waitedMs = cpuWait.read()) - beforeMs;
  }

  #sample(): void {
    const { host, monitors, hangs, shared, callClock } = this.parts;
    const at = now();
    const postedAt = timeOf(shared, TIME.probePosted);
    const { wrapper, point }: typeof returning = callClock.isOpen
      ? { wrapper: callClock.wrapper, point: callClock.api }
      : returning;
    // Without a wrapper, the inspector's own frame is on top.
    const frames = toFramesUnlessText(wrapper ? copyStack(wrapper) : copyStack(this.#probe, MAX_FRAMES, 1));
    const lap = this.#stopwatch.lap(at, this.#takeWaitMs());
    const isLate = at - postedAt > LATE_MS;
    const sample: LoopSample = {
      ...lap,
      at,
      leadMs: isLate || wrapper ? lap.heldMs - (at - postedAt) : lap.heldMs,
      frames,
      isLate,
      api: wrapper && point?.name,
      apiPackage: wrapper && point?.package,
      moment: monitors.readMoment(),
    };
    host.callbacks.watch();
    const recording = (this.#recording ??= new Recording(isLate ? postedAt : at, this.#unseenMs));
    const ageMs = at - recording.startedAt + timeOf(shared, TIME.patience);
    const mayMatter = ageMs > timeOf(shared, TIME.stallThreshold) / 2;
    recording.add(sample, () => mayMatter && this.#inspector.isPaused());
    shared.times[TIME.sameWorkSince] = recording.sameWorkSince;
    if (!sample.moment.suppressedBy) hangs.lookAt(recording.samples, sample, ageMs);
    this.#promiseLoop.see(sample, mayMatter);
  }
}
