import type Inspector from 'node:inspector';
import type { BlockingMonitor } from '../../monitor/monitor';
import type { HangClaim } from '../hangs/notice';
import { type LoopSample, sum } from '../../monitor/held-loop';
import { forEachMonitor, monitors } from '../../monitor/monitors';
import { currentExcuse, runDetached } from '../../monitor/suppression';
import { timeline } from '../../monitor/timeline';
import { captureStack, MAX_FRAMES } from '../../stack/capture/capture';
import type { Frame } from '../../stack/frame';
import { now, setImmediate } from '../../util/runtime';
import { CallbackEnd } from '../../monitor/callbacks';
import { isPausedInDebugger } from './debugger-pause';
import { LongCollections } from '../../monitor/garbage-collection';
import { Heartbeat } from './heartbeat';
import { installLandings, landing, removeLandings } from './landing';
import { PromiseLoop } from './promise-loop';
import { Recording } from './recording';
import { keepingRegExpState } from '../../util/regexp-state';
import { FLAG, newSharedState, TIME, timeOf } from '../watchdog/shared-state';
import { Stopwatch } from './stopwatch';
import { guardVmTimeouts, unguardVmTimeouts } from './vm-timeouts';
import { Watchdog } from '../watchdog/watchdog';

interface HeldLoop {
  samples: LoopSample[];
  hangs: Map<BlockingMonitor, HangClaim | undefined>;
}

// A probe that can interrupt lands well within this.
const LATE_MS = 8;
// One for the process: the landing wrappers outlive any one watchdog.
const shared = newSharedState();

/** The main thread's half of stall detection: the heartbeat, and the probe that the watchdog posts. */
export class StallDetector {
  readonly #stopwatch = new Stopwatch(shared);
  readonly #callbackEnd = new CallbackEnd(() => this.beat());
  readonly #collections = new LongCollections();
  readonly #promiseLoop = new PromiseLoop();
  readonly #watchdog: Watchdog;
  readonly #heartbeat = new Heartbeat(
    shared,
    () => this.#endCallback(),
    () => this.#watchdog.rouse(),
  );
  #recording: Recording | undefined;
  readonly #unjudged: HeldLoop[] = [];
  /** A probe can interrupt this class as well. */
  #isBusy = false;
  #isStopped = false;

  constructor(
    private readonly inspector: typeof Inspector,
    thresholdMs: number,
    explain: (message: string) => void,
  ) {
    this.#endCallback();
    this.#heartbeat.setThreshold(thresholdMs);
    this.#watchdog = new Watchdog(shared, this.#probe, explain);
    monitors.postHang = this.#watchdog.postHang;
    landing.land = (): void => {
      if (now() - timeOf(shared, TIME.probePosted) > LATE_MS) this.#probe();
    };
    installLandings(shared.flags);
    guardVmTimeouts(shared.flags);
  }

  get isReady(): boolean {
    return this.#watchdog.isSettled;
  }

  get isIdle(): boolean {
    return this.#recording === undefined && this.#unjudged.length === 0;
  }

  setThreshold(thresholdMs: number): void {
    this.#heartbeat.setThreshold(thresholdMs);
  }

  /** Says that one callback is over and another may begin. */
  beat(): void {
    if (this.#isStopped) return;
    this.#endCallback();
    this.#heartbeat.quicken();
  }

  /** Gives how long the loop was at work since the last beat or sample. */
  #endCallback(): number {
    this.#isBusy = true;
    const at = (shared.times[TIME.lastBeat] = now());
    const tail = this.#stopwatch.lap(at);
    const recording = this.#recording;
    this.#recording = undefined;
    if (recording) {
      recording.end(tail);
      this.#promiseLoop.end();
      this.#setAside(recording.samples);
    }
    this.#isBusy = false;
    return tail.heldMs;
  }

  /** For when the event loop will not turn again. */
  finishAtOnce(): void {
    this.#watchdog.stopProbing();
    this.beat();
    this.#judge(Infinity);
  }

  stop(): void {
    this.#isStopped = true;
    this.#heartbeat.stop();
    this.#promiseLoop.end();
    removeLandings();
    unguardVmTimeouts();
    landing.land = monitors.postHang = undefined;
    this.#collections.stop();
    this.#watchdog.stop();
  }

  /** Runs on top of whatever holds the loop, so it only reads and records. */
  readonly #probe = (): void => {
    const wasBusy = this.#isBusy;
    this.#isBusy = true;
    try {
      if (!wasBusy && !this.#isStopped && Atomics.load(shared.flags, FLAG.probePending)) this.#sample();
    } catch {
      // Too little stack is left. The next probe may do better.
    } finally {
      this.#isBusy = wasBusy;
      shared.flags[FLAG.probePending] = 0;
    }
  };

  #frames(): Frame[] {
    const wrapper = (landing.current ?? timeline.call)?.wrapper;
    // Text would need a regex to parse. Without a wrapper, the inspector's own frame is on top.
    return wrapper
      ? captureStack(wrapper, MAX_FRAMES, false)
      : captureStack(this.#probe, MAX_FRAMES, false).slice(1);
  }

  #sample(): void {
    const at = now();
    const postedAt = timeOf(shared, TIME.probePosted);
    const contexts = new Map<object, unknown>();
    for (const monitor of monitors.running) contexts.set(monitor, monitor.reporter.readContext());
    const sample: LoopSample = {
      ...this.#stopwatch.lap(at),
      at,
      postedAt,
      gcMs: 0,
      frames: this.#frames(),
      isLate: at - postedAt > LATE_MS,
      api: landing.current?.api ?? timeline.call?.api.name,
      excuse: currentExcuse(),
      contexts,
    };
    const recording = (this.#recording ??= new Recording());
    this.#callbackEnd.watch();
    const mayMatter = at - timeOf(shared, TIME.lastBeat) > timeOf(shared, TIME.stallThreshold) / 2;
    recording.add(sample, () => mayMatter && isPausedInDebugger(this.inspector));
    if (!sample.excuse) this.#lookForHangs(recording.samples, sample);
    // Last, or a promise made for a hang would be taken for the app's.
    this.#promiseLoop.see(sample, mayMatter);
  }

  /** The one time that a probe does more than read: it runs the host's stack formatter and `beforeSend`. */
  #lookForHangs(samples: readonly LoopSample[], { at, frames }: LoopSample): void {
    const { call } = timeline;
    const callElapsedMs = call ? at - timeline.callStartedAt : 0;
    const post = this.#watchdog.postHang;
    for (const { hangs } of monitors.running) {
      const kind = hangs.mayBeHung(samples, callElapsedMs);
      if (kind === 'stall') keepingRegExpState(() => hangs.watchStall(samples, post));
      else if (kind && call) keepingRegExpState(() => hangs.watchCall(call.api, frames, callElapsedMs, post));
    }
    if (Atomics.exchange(shared.flags, FLAG.reviewWanted, 0))
      keepingRegExpState(() => this.#watchdog.review());
  }

  #setAside(samples: LoopSample[]): void {
    const hangs: HeldLoop['hangs'] = new Map();
    forEachMonitor((monitor) => hangs.set(monitor, monitor.hangs.endStall()));
    if (sum(samples, (sample) => sample.weightMs) < timeOf(shared, TIME.stallThreshold)) return;
    this.#unjudged.push({ samples, hangs });
    // By then Node has told of any garbage collection that was part of it.
    runDetached(() => setImmediate(() => setImmediate(() => this.#judge(1))));
  }

  #judge(count: number): void {
    for (const { samples, hangs } of this.#unjudged.splice(0, count)) {
      this.#collections.mark(samples);
      forEachMonitor((monitor) => monitor.onHeldLoop(samples, hangs.get(monitor)));
    }
  }
}
