import type Inspector from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import { LongCollections } from '../../monitor/garbage-collection';
import { type LoopSample, sum } from '../../monitor/held-loop';
import type { Host } from '../../monitor/host';
import type { Monitor } from '../../monitor/monitor';
import type { Monitors } from '../../monitor/monitors';
import type { Latecomers, Occurrence } from '../../policy/occurrence';
import { captureStack, MAX_FRAMES } from '../../stack/capture/capture';
import { now, runDetached, setImmediate } from '../../util/runtime';
import { returning } from '../../util/wrapper';
import type { HangWatch } from '../hangs/hang-watch';
import type { Landing } from '../landing';
import { FLAG, type SharedState, TIME, timeOf } from '../watchdog/shared-state';
import type { Link } from '../watchdog/link';
import { Watchdog } from '../watchdog/watchdog';
import { WorkerLink } from '../watchdog/worker-link';
import { Heartbeat } from './heartbeat';
import { LocalInspector } from './local-inspector';
import { NestedLoop } from './nested-loop';
import { PromiseLoop } from './promise-loop';
import { Recording } from './recording';
import { Stopwatch } from './stopwatch';

export interface StallParts {
  host: Host;
  monitors: Monitors;
  hangs: HangWatch;
  landing: Landing;
  shared: SharedState;
}

interface HeldLoop {
  samples: LoopSample[];
  hangs: Map<Monitor, Occurrence['wasSentEarly']>;
  latecomers: Latecomers;
}

// A probe that can interrupt lands well within this.
const LATE_MS = 8;
const CLOSE_LOOK_MS = 60_000;
// With a threshold of up to this many times a short stall, the first such stall still gets a sample.
const LOOSE_LOOK = 2.5;
// A pool's worker can run task after task without the turn of the event loop that judging needs.
const MAX_UNJUDGED = 100;
// Noting the routes of thousands of open requests at every sample would lengthen the stall.
const ROUTES_GAP_MS = 20;

/** The watched thread's half of stall detection: the heartbeat, and the probe that the watchdog posts. */
export class StallDetector {
  readonly #stopwatch: Stopwatch;
  readonly #heartbeat: Heartbeat;
  readonly #watchdog: Link;
  readonly #nestedLoop: NestedLoop;
  readonly #inspector: LocalInspector;
  readonly #collections = new LongCollections();
  readonly #promiseLoop = new PromiseLoop();
  readonly #unjudged: HeldLoop[] = [];
  #recording: Recording | undefined;
  /** The thread's total wait for a CPU at the recording's last sample. */
  #waitedMs = 0;
  /** How long the loop was at work before the last beat. */
  #workedMs = 0;
  #looksCloselyUntil = 0;
  #routesNotedAt = 0;
  /** A probe can interrupt this class as well. */
  #isBusy = false;
  #isStopped = false;

  constructor(
    private readonly parts: StallParts,
    inspector: typeof Inspector,
  ) {
    const { host, monitors, hangs, landing, shared } = parts;
    this.#inspector = new LocalInspector(inspector);
    this.#stopwatch = new Stopwatch(host, monitors, shared);
    this.#heartbeat = new Heartbeat(shared, this.#onTimer, () => this.#watchdog.rouse());
    this.onCallbackEnd();
    this.updateThreshold();
    this.#watchdog = isMainThread
      ? new Watchdog(shared, this.#probe, monitors.explain)
      : new WorkerLink(shared, this.#probe);
    this.#nestedLoop = new NestedLoop(parts);
    host.collections = this.#collections;
    hangs.post = this.#watchdog.postHang;
    landing.takeProbe = (): void => {
      if (now() - timeOf(shared, TIME.probePosted) > LATE_MS) this.#probe();
    };
  }

  get isReady(): boolean {
    return this.#watchdog.isSettled;
  }

  get isIdle(): boolean {
    return this.#recording === undefined && this.#unjudged.length === 0;
  }

  /** The watchdog looks for stalls as short as `repeatedStallMs` only for a while after one has come. */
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
    this.#nestedLoop.look();
    if (!isMainThread || this.parts.shared.flags[FLAG.hasSession]) this.#inspector.releaseLoggedValues();
  }

  /** The heartbeat's timer slows down in an idle process. This is for a sign that it no longer is. */
  expectWork(): void {
    this.#heartbeat.quicken();
  }

  /** Also a heartbeat, so a server that is busy with short requests is never probed. */
  onCallbackEnd(): void {
    this.#isBusy = true;
    const at = (this.parts.shared.times[TIME.lastBeat] = now());
    const recording = this.#recording;
    const tail = this.#stopwatch.lap(at, recording ? this.#takeWaitMs() : 0);
    this.#workedMs = tail.heldMs;
    this.#recording = undefined;
    if (recording) {
      recording.end(tail);
      this.#promiseLoop.end();
      this.#setAside(recording.samples);
      this.parts.host.cpuWait.mark();
      this.expectWork();
    }
    // The first call comes before there is a link.
    (this.#watchdog as Link | undefined)?.keepInTouch?.(at);
    this.#isBusy = false;
  }

  /** For when the event loop will not turn again. */
  finishAtOnce(): void {
    this.#watchdog.stopProbing();
    this.onCallbackEnd();
    this.#judge(Infinity);
  }

  stop(): void {
    const { host, hangs, landing } = this.parts;
    this.#isStopped = true;
    this.#heartbeat.stop();
    this.#promiseLoop.end();
    host.collections = hangs.post = landing.takeProbe = undefined;
    this.#collections.stop();
    this.#watchdog.stop();
    this.#inspector.close();
  }

  readonly #onTimer = (): number => {
    this.parts.host.callbacks.end();
    this.parts.host.cpuWait.mark();
    if (this.#nestedLoop.isRunning) {
      this.#nestedLoop.look();
      this.#reviewIfAsked();
    }
    return this.#workedMs;
  };

  /** Runs on top of whatever holds the loop, so it only reads and records. */
  readonly #probe = (): void => {
    const { flags } = this.parts.shared;
    const wasBusy = this.#isBusy;
    this.#isBusy = true;
    if (!wasBusy) flags[FLAG.inProbe] = 1;
    try {
      if (!wasBusy && !this.#isStopped && Atomics.load(flags, FLAG.probePending)) this.#sample();
    } catch {
      // Too little stack is left. The next probe may do better.
    } finally {
      this.#isBusy = wasBusy;
      flags[FLAG.probePending] = 0;
      if (!wasBusy) flags[FLAG.inProbe] = 0;
    }
  };

  #reviewIfAsked(): void {
    const { shared, hangs } = this.parts;
    if (Atomics.exchange(shared.flags, FLAG.reviewWanted, 0)) hangs.guarded(() => this.#watchdog.review());
  }

  #takeWaitMs(): number {
    const { cpuWait } = this.parts.host;
    const beforeMs = this.#recording ? this.#waitedMs : cpuWait.beforeCallbackMs;
    return (this.#waitedMs = cpuWait.read()) - beforeMs;
  }

  #sample(): void {
    const { host, monitors, hangs, shared } = this.parts;
    const { call } = host.timeline;
    const at = now();
    const postedAt = timeOf(shared, TIME.probePosted);
    const { wrapper, point }: typeof returning = call.isOpen
      ? { wrapper: call.wrapper, point: call.api }
      : returning;
    // Text would need a regex to parse. Without a wrapper, the inspector's own frame is on top.
    const frames = captureStack(wrapper ?? this.#probe, MAX_FRAMES, false).slice(wrapper ? 0 : 1);
    if (this.#nestedLoop.lookFromProbe(frames)) return this.#reviewIfAsked();
    const sample: LoopSample = {
      ...this.#stopwatch.lap(at, this.#takeWaitMs()),
      at,
      postedAt,
      gcMs: 0,
      frames,
      isLate: at - postedAt > LATE_MS,
      api: wrapper && point?.name,
      apiPackage: wrapper && point?.package,
      excuse: host.suppression.current(),
      situations: new Map(monitors.running.map((monitor) => [monitor, monitor.readSituation(frames)])),
    };
    host.noteClosedServers(postedAt);
    host.callbacks.watch();
    this.#noteRoutes(at);
    const recording = (this.#recording ??= new Recording());
    const mayMatter = at - timeOf(shared, TIME.lastBeat) > timeOf(shared, TIME.stallThreshold) / 2;
    recording.add(sample, () => mayMatter && this.#inspector.isPaused());
    if (!sample.excuse) {
      hangs.lookAt(recording.samples, sample);
      this.#reviewIfAsked();
    }
    // Last, or a promise made for a hang would be taken for the app's.
    this.#promiseLoop.see(sample, mayMatter);
  }

  /** Once is not enough: a stall can begin in a middleware, before its route is matched. */
  #noteRoutes(at: number): void {
    if (this.#recording && at - this.#routesNotedAt < ROUTES_GAP_MS) return;
    this.#routesNotedAt = at;
    this.parts.host.requests.noteRoutes();
  }

  #setAside(samples: LoopSample[]): void {
    const { running } = this.parts.monitors;
    // A callback inside a nested event loop does not end that loop's hang.
    const ending = this.#nestedLoop.isRunning ? [] : running;
    const hangs = new Map(ending.map((monitor) => [monitor, this.parts.hangs.end(monitor, 'stall')]));
    const heldMs = sum(samples, (sample) => (sample.excuse === 'own' ? 0 : sample.heldMs));
    if (running.every(({ shortestStallMs }) => heldMs < shortestStallMs)) return;
    if (this.#unjudged.length >= MAX_UNJUDGED) return;
    this.#unjudged.push({ samples, hangs, latecomers: this.parts.host.requests.countLatecomers() });
    // By then Node has told of any garbage collection that was part of it.
    runDetached(() => setImmediate(() => setImmediate(() => this.#judge(1))));
  }

  #judge(count: number): void {
    for (const { samples, hangs, latecomers } of this.#unjudged.splice(0, count)) {
      this.#collections.mark(samples);
      this.parts.monitors.forEach((monitor) => {
        if (!monitor.onHeldLoop(samples, { wasSentEarly: hangs.get(monitor), latecomers }) || this.#isStopped)
          return;
        this.#looksCloselyUntil = now() + CLOSE_LOOK_MS;
        this.updateThreshold();
      });
    }
  }
}
