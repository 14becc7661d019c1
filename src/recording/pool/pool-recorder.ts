// Finds a starved thread pool by timing a trivial task, whose wait is the pool's, and the newest lookup in the queue
// that DNS lookups have to themselves.
import { MINUTE_MS } from '../../harm';
import { idleMs, now, runDetached, setImmediate } from '../../util/runtime';
import { type Snapshot, takeSnapshot } from '../probe/snapshot';
import type { Thread } from '../thread';
import type { FullPool } from '../turn';
import { frozenMs } from '../watchdog/shared-state';
import { isAsyncHookSafe } from './brief-hook';
import { findQueuedLookups } from './lookups';
import { LOOKUP_THREADS, POOL_THREADS } from './pool-size';
import { TaskWatch } from './task-watch';
import { submitTrivialTask } from './trivial-task';
import { type Clocks, Waits } from './waits';

// Less often while no new request or job comes, since an idle process pays most for each task.
const TIMED_EVERY_MS = { starved: 0, busy: 200, idle: 500 };
const WATCHED_AFTER_WAIT_MS = 3000;
// Nothing tells of a job's end.
const JOB_LASTS_MS = MINUTE_MS;
// Node lists each unfinished write beside the lookups, and 10,000 take 2.5 ms. Listing gets this share of the time at most.
const LISTING_SHARE = 0.005;
// The tasks that filled the pool were submitted before anyone looked, so the search waits for the next like them.
const LONGEST_SEARCH_MS = 10_000;
// The analysis blames a line that has had half of the threads' time and twice the threshold, so this much is enough.
const ENOUGH_THRESHOLDS = 4;

export class PoolRecorder {
  readonly #taskWaits = new Waits(() => this.#thresholdMs);
  readonly #lookupWaits = new Waits(() => this.#thresholdMs);
  /** The async id of the lookup that is being timed. */
  #lookupId: number | undefined;
  #lookupsDueAt = 0;
  #timed = { at: -Infinity, requests: 0 };
  #restsUntil = 0;
  #tasks: TaskWatch | undefined;
  #starvedAt = -Infinity;

  constructor(private readonly thread: Thread) {}

  /** Called at each heartbeat. Times the pool and, once it is full, searches for the cause. */
  tick(): void {
    const at = now();
    const isTiming = this.#taskWaits.since !== undefined;
    if (isTiming || this.#lookupId !== undefined) setImmediate(() => this.#measureWaits(at));
    else if (this.#isDue(at)) this.#timeQueues(at);
    // A search that is under way keeps the waits that it was started for.
    if (!this.#tasks) this.#taskWaits.forgetOld(at);
    this.#lookupWaits.forgetOld(at);
    const isDue = this.#isPoolStarved ? !this.#searches(at) : this.#areLookupsDue(at);
    if (isDue) this.flush();
  }

  /** Reports with what is known by now. */
  flush(): void {
    const isOfLookups = !this.#isPoolStarved;
    const waits = isOfLookups ? this.#lookupWaits : this.#taskWaits;
    if (isOfLookups && !waits.isIssue) return;
    const at = now();
    const startedAt = waits.firstAt ?? at;
    const pool: FullPool = {
      isOfLookups,
      threads: isOfLookups ? LOOKUP_THREADS : POOL_THREADS,
      waitsMs: waits.longMs,
      tasks: this.#tasks?.seen ?? [],
      kindsOfTask: this.#tasks?.kindsOfTask ?? [],
      snapshot: this.#snapshotOutsideRequests(),
    };
    this.stop();
    this.#restsUntil = at + MINUTE_MS;
    this.thread.subscribers.submit({ startedAt, callbacks: [], pool });
  }

  /** Ends any search and forgets all waits, so that nothing is timed before the next heartbeat. */
  stop(): void {
    this.#tasks?.stop();
    this.#tasks = undefined;
    this.#taskWaits.clear();
    this.#lookupWaits.clear();
    this.#lookupId = undefined;
  }

  get #thresholdMs(): number {
    const wanted = this.thread.subscribers.running.filter(({ settings }) => settings.threadPool);
    return Math.min(...wanted.map(({ settings }) => settings.stallThresholdMs || Infinity));
  }

  get #isPoolStarved(): boolean {
    return this.#tasks !== undefined || this.#taskWaits.isIssue;
  }

  /** Starts or goes on with the search for the line that fills the pool. False once there is no more to learn. */
  #searches(at: number): boolean {
    // Looking for the cause slows the app down, so it starts only once there is an issue to report.
    if (!isAsyncHookSafe(process.versions.node)) return false;
    this.#tasks ??= new TaskWatch(this.thread.state, () => this.#taskWaits.since);
    const tasks = this.#tasks;
    const hasTime = tasks.goesOn(at) && at - tasks.startedAt < LONGEST_SEARCH_MS;
    return hasTime && tasks.fillingMs < ENOUGH_THRESHOLDS * this.#thresholdMs;
  }

  /** The event is to have a whole wait, unless that goes on for very long. */
  #areLookupsDue(at: number): boolean {
    const { since, isIssue } = this.#lookupWaits;
    return isIssue && (since === undefined || at - since > LONGEST_SEARCH_MS);
  }

  /** A process that serves nobody may keep the pool as full as it likes. */
  #isServing(at: number): boolean {
    const { lifecycle, requests } = this.thread;
    return requests.inFlight > 0 || at - lifecycle.lastJobAt < JOB_LASTS_MS || lifecycle.hasConnections;
  }

  #isDue(at: number): boolean {
    const { lifecycle, requests } = this.thread;
    const isIdle = requests.state.started === this.#timed.requests && lifecycle.lastJobAt < this.#timed.at;
    const isStarved = this.#tasks || at - this.#starvedAt < WATCHED_AFTER_WAIT_MS;
    const pace = isStarved ? 'starved' : isIdle ? 'idle' : 'busy';
    return at >= this.#restsUntil && at - this.#timed.at >= TIMED_EVERY_MS[pace];
  }

  #readClocks(at: number): Clocks {
    const { cpuWait, shared } = this.thread;
    return { at, idleMs: idleMs(), frozenMs: frozenMs(shared, at), cpuWaitMs: cpuWait.lastMs };
  }

  #timeQueues(at: number): void {
    if (!this.#isServing(at)) return;
    if (at >= this.#lookupsDueAt) this.#timeNewestLookup(at);
    this.#timeTask(at);
  }

  #timeNewestLookup(at: number): void {
    this.#lookupId = findQueuedLookups().at(-1);
    this.#lookupsDueAt = at + (now() - at) / LISTING_SHARE;
    if (this.#lookupId !== undefined) this.#lookupWaits.begin(this.#readClocks(at));
  }

  #timeTask(at: number): void {
    this.#taskWaits.begin(this.#readClocks(at));
    this.#timed = { at, requests: this.thread.requests.state.started };
    submitTrivialTask(() => this.#taskWaits.since === at && this.#onDone(at));
  }

  #onDone(since: number): void {
    const at = now();
    if (at - since >= this.#thresholdMs) this.thread.cpuWait.read();
    this.#taskWaits.measure(this.#readClocks(at));
    if (!this.#taskWaits.end()) return;
    this.#starvedAt = at;
    if (this.#isServing(at)) this.#timeTask(at);
  }

  /** Runs once the loop has looked for I/O after the heartbeat at `beatAt`, so that all which had ended is known. */
  #measureWaits(beatAt: number): void {
    const clocks = this.#readClocks(now());
    const isPoolFull = (this.#taskWaits.since ?? Infinity) < beatAt;
    if (isPoolFull) this.#taskWaits.measure(clocks, beatAt);
    if (this.#lookupId === undefined) return;
    // In a full pool, lookups wait as all other work does, and through no fault of other lookups.
    if (!isPoolFull && findQueuedLookups().includes(this.#lookupId)) {
      this.#lookupWaits.measure(clocks, beatAt);
      if (this.#taskWaits.since === undefined) this.#timeTask(clocks.at);
    } else {
      this.#lookupId = undefined;
      if (this.#lookupWaits.end()) this.#starvedAt = clocks.at;
    }
  }

  #snapshotOutsideRequests(): Snapshot {
    const { thread } = this;
    // Tasks that were not seen may have been suppressed.
    const suppressedBy = now() - thread.suppression.lastUsedByAppAt < MINUTE_MS ? 'app' : undefined;
    const { asyncContexts, activity } = runDetached(() => takeSnapshot(thread.state));
    return { asyncContexts, activity: { ...activity, suppressedBy } };
  }
}
