import type Inspector from 'node:inspector';
import { isMainThread } from 'node:worker_threads';
import { shortestStallMs } from '../../settings';
import { now } from '../../util/runtime';
import type { CallbackSamples } from '../probe/callback-samples';
import { LATE_MS, Probe } from '../probe/probe';
import { type AsyncContext, ownScopeOf } from '../probe/snapshot';
import { heldMsOf } from '../probe/stopwatch';
import type { Subscriber } from '../subscribers';
import type { Thread } from '../thread';
import type { Probed, Sampling } from '../turn';
import { Heartbeat } from './heartbeat';
import type { Link } from './link';
import { LocalInspector } from './local-inspector';
import { ProbeBudget } from './probe-budget';
import { FLAG, TIME, timeOf } from './shared-state';
import { Watchdog } from './watchdog';
import { WorkerLink } from './worker-link';

const SHORT_STALLS_WATCHED_MS = 60_000;
// Until a short stall has been seen, the heartbeat is set for this many times `repeatedStallMs`. That saves CPU, and
// is still quick enough for one probe to land in the first short stall.
const SHORT_STALL_FACTOR = 2.5;

/** The watched thread's half of stall detection: the heartbeat, and the probe that the watchdog posts. */
export class StallRecorder {
  readonly #probe: Probe;
  readonly #heartbeat: Heartbeat;
  readonly #watchdog: Link;
  readonly #inspector: LocalInspector;
  readonly #budget = new ProbeBudget();
  /** The time in callbacks that were not sampled, since the last that was. */
  #unseenMs = 0;
  #watchesShortStallsUntil = 0;

  /** `onBeat` is called from the heartbeat's timer. */
  constructor(
    private readonly thread: Thread,
    inspector: typeof Inspector,
    onBeat: () => void,
  ) {
    const { subscribers, hangs, shared, callClock } = thread;
    this.#inspector = new LocalInspector(inspector);
    this.#probe = new Probe(thread.state, shared, callClock, hangs);
    shared.flags[FLAG.hasInspectorPort] = Number(this.#inspector.hasPort);
    const beat = (): void => {
      onBeat();
      if (this.#heartbeat.hasWorked) this.#releaseLoggedValues();
    };
    this.#heartbeat = new Heartbeat(shared, beat, () => this.#watchdog.wakeWatchdog());
    this.updateThreshold();
    this.#watchdog = isMainThread
      ? new Watchdog(shared, this.#probe.run, hangs, subscribers.explain)
      : new WorkerLink(shared, this.#probe.run, hangs);
    thread.gc.start();
    this.endCallback();
    this.endTurn();
  }

  get isReady(): boolean {
    return this.#watchdog.isSettled;
  }

  /** When the running callback was first sampled. */
  get since(): number {
    return this.#probe.sampled?.startedAt ?? Infinity;
  }

  /** The running callback so far. */
  peek(): Probed | undefined {
    const { sampled } = this.#probe;
    // A copy, since a probe can add a sample meanwhile.
    return (
      sampled && {
        probes: [...sampled.samples],
        asyncContexts: sampled.table.asyncContexts,
        tail: undefined,
        unseenBeforeMs: 0,
      }
    );
  }

  /** The watchdog looks for stalls as short as `repeatedStallMs` only for a while after one has come. */
  watchForShortStalls(): void {
    this.#watchesShortStallsUntil = now() + SHORT_STALLS_WATCHED_MS;
    this.updateThreshold();
  }

  updateThreshold(): void {
    const watchesShortStalls = now() < this.#watchesShortStallsUntil;
    const thresholdOf = ({ settings }: Subscriber): number =>
      Math.min(
        settings.stallThresholdMs || Infinity,
        shortestStallMs(settings) * (watchesShortStalls ? 1 : SHORT_STALL_FACTOR),
      );
    this.#probe.stopwatch.minCallMs = this.thread.subscribers.minDurationMs;
    const { running } = this.thread.subscribers;
    const samplesCallbacks = running.some(
      ({ settings }) => settings.stallThresholdMs && settings.repeatedStallMs,
    );
    this.#heartbeat.setThreshold(Math.min(...running.map(thresholdOf)), samplesCallbacks);
  }

  /** Called every second. Refreshes the threshold and frees the values that the inspector has kept. */
  runMaintenance(): void {
    this.updateThreshold();
    this.#releaseLoggedValues();
  }

  /** The heartbeat's timer slows down in an idle process. This is for a sign that it no longer is. */
  expectWork(): void {
    this.#heartbeat.quicken();
  }

  /** Gives the callback's samples, if it has any. */
  endCallback(): Probed | undefined {
    const { cpuWait } = this.thread;
    const { sampled, tail } = this.#probe.endCallback(this.#probe.sampled ? cpuWait.read() : 0);
    const heldMs = heldMsOf(tail);
    const unseenBeforeMs = this.#unseenMs;
    this.#heartbeat.noteWork(heldMs);
    this.#unseenMs = sampled ? 0 : unseenBeforeMs + Math.max(0, heldMs - tail.callMs);
    if (!sampled) return undefined;
    const sampling = this.#endRecording(sampled, now());
    const { samples, table, wasPaused } = sampled;
    const asyncContexts = table.asyncContexts.map((asyncContext) => this.#withLatestContext(asyncContext));
    return { probes: samples, asyncContexts, tail: wasPaused ? undefined : tail, unseenBeforeMs, sampling };
  }

  endTurn(): void {
    const at = now();
    this.#probe.stopwatch.skipWaits(this.thread.cpuWait.lastMs);
    this.#heartbeat.beat(at);
    this.#watchdog.askToBeWatched?.(at);
  }

  /** A probe that had to wait for native code is taken as that code's wrapper ends. */
  takeLateProbe(): void {
    if (now() - timeOf(this.thread.shared, TIME.probePosted) > LATE_MS) this.#probe.run();
  }

  /** Has the watchdog told of each worker that this thread terminates, so that workers can be probed. */
  announceTerminations(): void {
    this.#watchdog.announceTerminations();
  }

  /** Called at exit, since a probe that arrives while the thread is torn down can abort the process. */
  stopProbing(): void {
    this.#watchdog.stopProbing();
  }

  stop(): void {
    this.#probe.stop();
    this.#heartbeat.stop();
    this.thread.gc.stop();
    this.#watchdog.stop();
    this.#inspector.close();
  }

  /** A request can set a tag after its stall, in the same callback, and its event should have that. */
  #withLatestContext(asyncContext: AsyncContext): AsyncContext {
    const reader = this.thread.subscribers.running.find(({ id }) => id === asyncContext.subscriberId)?.reader;
    const job = ownScopeOf(asyncContext);
    return job && reader?.updateContext
      ? { ...asyncContext, handle: reader.updateContext(asyncContext.handle, job) }
      : asyncContext;
  }

  #releaseLoggedValues(): void {
    const { flags } = this.thread.shared;
    flags[FLAG.hasInspectorPort] = Number(this.#inspector.hasPort);
    if (!isMainThread || flags[FLAG.hasSession]) this.#inspector.releaseLoggedValues();
  }

  #endRecording({ samples, startedAt }: CallbackSamples, at: number): Sampling | undefined {
    const { lifecycle, shared } = this.thread;
    lifecycle.noteClosedServers(startedAt);
    const [first] = samples;
    const sampling = this.#heartbeat.passCallback(first ? first.at - first.interval.busyMs : at, at);
    this.expectWork();
    const thresholdMs = timeOf(shared, TIME.stallThreshold);
    const hasBudgetLeft = this.#budget.spend(at, samples.length, at - startedAt, thresholdMs);
    if (!hasBudgetLeft) this.#heartbeat.putOffProbes();
    return sampling;
  }
}
