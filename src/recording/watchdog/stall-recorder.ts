import type Inspector from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import type { Monitor } from '../../monitor/monitor';
import { timesOf, toLoopSamples } from '../../analysis/samples';
import type { Sampled } from '../turn';
import type { Owner } from '../probe/snapshot';
import { LATE_MS, Probe } from '../probe/probe';
import type { Recording } from '../probe/callback-samples';
import { random } from '../../util/random';
import { now } from '../../util/runtime';
import type { Parts } from '../../detectors/parts';
import type { Link } from './link';
import { FLAG, TIME, timeOf } from './shared-state';
import { Watchdog } from './watchdog';
import { WorkerLink } from './worker-link';
import { Heartbeat } from './heartbeat';
import { LocalInspector } from './local-inspector';
import { ProbeBudget } from './probe-budget';

const CLOSE_LOOK_MS = 60_000;
// With a threshold of up to this many times a short stall, the first such stall still gets a sample.
const LOOSE_LOOK = 2.5;

/** The watched thread's half of stall detection: the heartbeat, and the probe that the watchdog posts. */
export class StallDetector {
  readonly #probe: Probe;
  readonly #heartbeat: Heartbeat;
  readonly #watchdog: Link;
  readonly #inspector: LocalInspector;
  readonly #budget = new ProbeBudget();
  /** The time in callbacks that were not sampled, since the last that was. */
  #unseenMs = 0;
  #looksCloselyUntil = 0;

  /** `onBeat` is called from the heartbeat's timer. */
  constructor(
    private readonly parts: Parts,
    inspector: typeof Inspector,
    onBeat: () => void,
  ) {
    const { host, monitors, hangs, shared, callClock } = parts;
    this.#inspector = new LocalInspector(inspector);
    this.#probe = new Probe(host.thread, shared, callClock, hangs);
    shared.flags[FLAG.hasInspectorPort] = Number(this.#inspector.hasPort);
    const beat = (): void => {
      onBeat();
      if (this.#heartbeat.hasWorked) this.#releaseLoggedValues();
    };
    this.#heartbeat = new Heartbeat(shared, beat, () => this.#watchdog.rouse());
    this.updateThreshold();
    this.#watchdog = isMainThread
      ? new Watchdog(shared, this.#probe.run, hangs, monitors.explain)
      : new WorkerLink(shared, this.#probe.run, hangs);
    host.collections.start();
    this.endCallback();
    this.endTurn();
  }

  get isReady(): boolean {
    return this.#watchdog.isSettled;
  }

  /** When the running callback was first sampled. */
  get since(): number {
    return this.#probe.recording?.startedAt ?? Infinity;
  }

  /** The running callback so far. */
  peek(): Sampled | undefined {
    const { recording } = this.#probe;
    // A copy, since a probe can add a sample meanwhile.
    return (
      recording && {
        samples: toLoopSamples([...recording.samples], recording.table.owners),
        unseenBeforeMs: 0,
      }
    );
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
    this.#probe.stopwatch.minCallMs = this.parts.monitors.minDurationMs;
    this.#heartbeat.setThreshold(Math.min(...this.parts.monitors.running.map(thresholdOf)));
  }

  /** For about once a second. */
  keepHouse(): void {
    this.updateThreshold();
    this.#releaseLoggedValues();
  }

  /** The heartbeat's timer slows down in an idle process. This is for a sign that it no longer is. */
  expectWork(): void {
    this.#heartbeat.quicken();
  }

  /** Gives the callback's samples, if it has any. */
  endCallback(): Sampled | undefined {
    const { cpuWait } = this.parts.host;
    const { recording, tail } = this.#probe.endCallback(this.#probe.recording ? cpuWait.read() : 0);
    const { heldMs, weightMs } = timesOf(tail);
    const unseenBeforeMs = this.#unseenMs;
    this.#heartbeat.noteWork(heldMs);
    this.#unseenMs = recording ? 0 : unseenBeforeMs + weightMs;
    if (!recording) return undefined;
    this.#endRecording(recording, now());
    const { samples, table, wasPaused } = recording;
    const owners = table.owners.map((owner) => this.#withLatestContext(owner));
    return { samples: toLoopSamples(samples, owners, wasPaused ? undefined : tail), unseenBeforeMs };
  }

  endTurn(): void {
    const at = now();
    this.#probe.stopwatch.skipWaits(this.parts.host.cpuWait.lastMs);
    this.#heartbeat.beat(at);
    this.#watchdog.keepInTouch?.(at);
  }

  /** A probe that had to wait for native code is taken as that code's wrapper ends. */
  takeLateProbe(): void {
    if (now() - timeOf(this.parts.shared, TIME.probePosted) > LATE_MS) this.#probe.run();
  }

  /** Has the watchdog told of each worker that this thread terminates, so that workers can be probed. */
  announceTerminations(): void {
    this.#watchdog.announceTerminations();
  }

  /** For when the event loop will not turn again. */
  stopProbing(): void {
    this.#watchdog.stopProbing();
  }

  stop(): void {
    this.#probe.stop();
    this.#heartbeat.stop();
    this.parts.host.collections.stop();
    this.#watchdog.stop();
    this.#inspector.close();
  }

  /** A request can set a tag after its stall, in the same callback, and its event should have that. */
  #withLatestContext(owner: Owner): Owner {
    const reader = this.parts.monitors.running.find(({ id }) => id === owner.monitorId)?.reader;
    const job = owner.identity?.job;
    return job && reader?.updateContext
      ? { ...owner, context: reader.updateContext(owner.context, job) }
      : owner;
  }

  #releaseLoggedValues(): void {
    const { flags } = this.parts.shared;
    flags[FLAG.hasInspectorPort] = Number(this.#inspector.hasPort);
    if (!isMainThread || flags[FLAG.hasSession]) this.#inspector.releaseLoggedValues();
  }

  #endRecording({ samples, startedAt }: Recording, at: number): void {
    const { host, shared } = this.parts;
    host.lifecycle.noteClosedServers(startedAt);
    this.expectWork();
    if (this.#budget.spend(at, samples.length, at - startedAt, timeOf(shared, TIME.stallThreshold))) return;
    // At random, or the samples could keep step with the app's requests.
    this.#heartbeat.beat(at - (random() * timeOf(shared, TIME.patience)) / 2);
  }
}
