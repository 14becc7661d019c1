// Finds a starved thread pool by timing a trivial task, whose wait is the pool's.
import { STARVED_MS } from '../../harm';
import { sum } from '../../util/lists';
import { idleMs, now, runDetached, setImmediate } from '../../util/runtime';
import { type Snapshot, takeSnapshot } from '../probe/snapshot';
import type { Thread } from '../thread';
import type { FullPool } from '../turn';
import { frozenMs } from '../watchdog/shared-state';
import { isAsyncHookSafe } from './brief-hook';
import { TaskWatch, submitTrivialTask } from './task-watch';

interface Pending {
  at: number;
  idleMs: number;
  frozenMs: number;
  cpuWaitMs: number;
  /** The loop has looked for I/O since then, and the task was not done. */
  undoneAt: number;
}

// Less often while no new request comes, since an idle process pays most for each task.
const TIMED_EVERY_MS = { starved: 0, busy: 200, idle: 500 };
const WATCHED_AFTER_WAIT_MS = 3000;
const MINUTE_MS = 60_000;
// The tasks that filled the pool were submitted before anyone looked, so the search waits for the next like them.
const LONGEST_SEARCH_MS = 10_000;
// The analysis blames a line that has had half of the threads' time and twice the threshold, so this much is enough.
const ENOUGH_THRESHOLDS = 4;

export class PoolRecorder {
  #pending: Pending | undefined;
  #timed = { at: -Infinity, requests: 0 };
  #restsUntil = 0;
  #waits: { at: number; waitMs: number }[] = [];
  #tasks: TaskWatch | undefined;
  #starvedAt = -Infinity;
  #isStopped = false;

  constructor(private readonly thread: Thread) {}

  /** Called at each heartbeat. Times the pool and, once it is full, searches for the cause. */
  tick(): void {
    const at = now();
    const pending = this.#pending;
    if (pending) {
      setImmediate(() => {
        pending.undoneAt = at;
      });
    } else if (this.#isDue(at)) {
      this.#time(at);
    }
    if (!this.#tasks && !this.#isIssue(at)) return;
    // Looking for the cause slows the app down, so it starts only once there is an issue to report.
    if (isAsyncHookSafe(process.versions.node)) this.#tasks ??= new TaskWatch(this.thread.state);
    const tasks = this.#tasks;
    const isSearching = tasks && tasks.goesOn(at) && at - tasks.startedAt < LONGEST_SEARCH_MS;
    if (!isSearching || tasks.slowMs >= ENOUGH_THRESHOLDS * this.#thresholdMs) this.flush();
  }

  /** Reports with what is known by now. */
  flush(): void {
    const at = now();
    const tasks = this.#tasks;
    if (!tasks && !this.#isIssue(at)) return;
    const waitsMs = this.#waitsMs(at);
    const startedAt = this.#waits[0]?.at ?? this.#pending?.at ?? at;
    this.#endSearch();
    this.#waits = [];
    this.#pending = undefined;
    this.#restsUntil = at + MINUTE_MS;
    const pool: FullPool = {
      waitsMs,
      tasks: tasks?.ended ?? [],
      kindsOfTask: tasks?.kindsOfTask ?? [],
      snapshot: this.#snapshotOutsideRequests(),
    };
    this.thread.subscribers.submit({ startedAt, callbacks: [], pool });
  }

  stop(): void {
    this.#isStopped = true;
    this.#endSearch();
  }

  get #thresholdMs(): number {
    const wanted = this.thread.subscribers.running.filter(({ settings }) => settings.threadPool);
    return Math.min(...wanted.map(({ settings }) => settings.stallThresholdMs || Infinity));
  }

  #isDue(at: number): boolean {
    const isIdle = this.thread.requests.state.started === this.#timed.requests;
    const isStarved = this.#tasks || at - this.#starvedAt < WATCHED_AFTER_WAIT_MS;
    const pace = isStarved ? 'starved' : isIdle ? 'idle' : 'busy';
    return at >= this.#restsUntil && at - this.#timed.at >= TIMED_EVERY_MS[pace];
  }

  #time(at: number): void {
    const { thread } = this;
    if (thread.requests.inFlight === 0 || this.#isStopped) return;
    const counters = {
      idleMs: idleMs(),
      frozenMs: frozenMs(thread.shared, at),
      cpuWaitMs: thread.cpuWait.lastMs,
    };
    const pending: Pending = { at, ...counters, undoneAt: at };
    this.#pending = pending;
    this.#timed = { at, requests: thread.requests.state.started };
    submitTrivialTask(() => this.#pending === pending && this.#onDone(pending));
  }

  #onDone(pending: Pending): void {
    this.#pending = undefined;
    const at = now();
    if (at - pending.at < this.#thresholdMs) return;
    this.thread.cpuWait.read();
    const waitMs = this.#waitMsOf(pending, at);
    if (waitMs < this.#thresholdMs) return;
    this.#waits.push({ at: pending.at, waitMs });
    this.#starvedAt = at;
    this.#time(at);
  }

  /** A held loop or a lack of CPU delays the task's callback too, so only time in which it could have run counts. */
  #waitMsOf(pending: Pending, at: number): number {
    const { thread } = this;
    const couldRunMs = Math.max(idleMs() - pending.idleMs, pending.undoneAt - pending.at);
    return (
      couldRunMs -
      Math.max(frozenMs(thread.shared, at) - pending.frozenMs, thread.cpuWait.lastMs - pending.cpuWaitMs)
    );
  }

  /** Gives the waits of the last minute, and the wait that is still going on. */
  #waitsMs(at: number): number[] {
    // A search that is under way keeps the waits that it was started for.
    if (!this.#tasks) this.#waits = this.#waits.filter((wait) => at - wait.at - wait.waitMs < MINUTE_MS);
    const runningMs = this.#pending ? this.#waitMsOf(this.#pending, at) : 0;
    return [...this.#waits.map(({ waitMs }) => waitMs), runningMs].filter(
      (waitMs) => waitMs >= this.#thresholdMs,
    );
  }

  #isIssue(at: number): boolean {
    if (!this.#pending && this.#waits.length === 0) return false;
    return sum(this.#waitsMs(at), Number) >= STARVED_MS;
  }

  #endSearch(): void {
    this.#tasks?.stop();
    this.#tasks = undefined;
  }

  #snapshotOutsideRequests(): Snapshot {
    const { thread } = this;
    // Tasks that were not seen may have been suppressed.
    const suppressedBy = now() - thread.suppression.lastUsedByAppAt < MINUTE_MS ? 'app' : undefined;
    const { asyncContexts, activity } = runDetached(() => takeSnapshot(thread.state));
    return { asyncContexts, activity: { ...activity, suppressedBy } };
  }
}
