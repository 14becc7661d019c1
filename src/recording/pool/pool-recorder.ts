// Finds a starved thread pool by timing a trivial job, whose wait is the pool's.
import { STARVED_MS } from '../../monitor/blocks';
import type { Starvation } from '../turn';
import { keepMoment } from '../probe/snapshot';
import { sum } from '../../util/lists';
import { idleMs, now, runDetached, setImmediate } from '../../util/runtime';
import type { Parts } from '../../detectors/parts';
import { frozenMs } from '../watchdog/shared-state';
import { isAsyncHookSafe } from './brief-hook';
import { JobWatch, submitTrivialJob } from './task-watch';

interface Pending {
  at: number;
  idleMs: number;
  frozenMs: number;
  cpuWaitMs: number;
  /** The loop has looked for I/O since then, and the job was not done. */
  undoneAt: number;
}

// Less often while no new request comes, since an idle process pays most for each job.
const TIMED_EVERY_MS = { starved: 0, busy: 200, idle: 500 };
const WATCHED_AFTER_WAIT_MS = 3000;
const MINUTE_MS = 60_000;
// The jobs that filled the pool were submitted before anyone looked, so the look waits for the next like them.
const LONGEST_LOOK_MS = 10_000;

export class PoolDetector {
  #pending: Pending | undefined;
  #timed = { at: -Infinity, requests: 0 };
  #restsUntil = 0;
  #waits: { at: number; waitMs: number }[] = [];
  #jobs: JobWatch | undefined;
  #starvedAt = -Infinity;
  #isStopped = false;

  constructor(private readonly parts: Parts) {}

  /** For each heartbeat. */
  tick(): void {
    const at = now();
    const pending = this.#pending;
    if (pending) setImmediate(() => (pending.undoneAt = at));
    else if (this.#isDue(at)) this.#time(at);
    if (!this.#jobs && !this.#isIssue(at)) return;
    // Looking for the cause slows the app down, so it starts only once there is an issue to report.
    if (isAsyncHookSafe(process.versions.node)) this.#jobs ??= new JobWatch(this.parts.host.thread);
    const jobs = this.#jobs;
    const isLooking = jobs && jobs.goesOn(at) && at - jobs.startedAt < LONGEST_LOOK_MS;
    if (!isLooking || jobs.culprit(this.#thresholdMs)) this.flush();
  }

  /** Reports with what is known by now. */
  flush(): void {
    const at = now();
    const jobs = this.#jobs;
    if (!jobs && !this.#isIssue(at)) return;
    const waitsMs = this.#waitsMs(at);
    const startedAt = this.#waits[0]?.at ?? this.#pending?.at ?? at;
    this.#endLook();
    this.#waits = [];
    this.#pending = undefined;
    this.#restsUntil = at + MINUTE_MS;
    const starvation: Starvation = { ...this.#suspects(jobs), waitsMs, at: startedAt };
    this.parts.monitors.submit({ startedAt, callbacks: [], starvation });
  }

  stop(): void {
    this.#isStopped = true;
    this.#endLook();
  }

  get #thresholdMs(): number {
    const wanted = this.parts.monitors.running.filter(({ settings }) => settings.threadPool);
    return Math.min(...wanted.map(({ settings }) => settings.stallThresholdMs || Infinity));
  }

  #isDue(at: number): boolean {
    const isIdle = this.parts.host.requests.state.started === this.#timed.requests;
    const isStarved = this.#jobs || at - this.#starvedAt < WATCHED_AFTER_WAIT_MS;
    const pace = isStarved ? 'starved' : isIdle ? 'idle' : 'busy';
    return at >= this.#restsUntil && at - this.#timed.at >= TIMED_EVERY_MS[pace];
  }

  #time(at: number): void {
    const { host, shared } = this.parts;
    if (host.requests.inFlight === 0 || this.#isStopped) return;
    const counters = { idleMs: idleMs(), frozenMs: frozenMs(shared, at), cpuWaitMs: host.cpuWait.lastMs };
    const pending: Pending = (this.#pending = { at, ...counters, undoneAt: at });
    this.#timed = { at, requests: host.requests.state.started };
    submitTrivialJob(() => this.#pending === pending && this.#onDone(pending));
  }

  #onDone(pending: Pending): void {
    this.#pending = undefined;
    const at = now();
    if (at - pending.at < this.#thresholdMs) return;
    this.parts.host.cpuWait.read();
    const waitMs = this.#waitMsOf(pending, at);
    if (waitMs < this.#thresholdMs) return;
    this.#waits.push({ at: pending.at, waitMs });
    this.#starvedAt = at;
    this.#time(at);
  }

  /** A held loop or a lack of CPU delays the job's callback too, so only time in which it could have run counts. */
  #waitMsOf(pending: Pending, at: number): number {
    const { host, shared } = this.parts;
    const couldRunMs = Math.max(idleMs() - pending.idleMs, pending.undoneAt - pending.at);
    return (
      couldRunMs - Math.max(frozenMs(shared, at) - pending.frozenMs, host.cpuWait.lastMs - pending.cpuWaitMs)
    );
  }

  /** Those of the last minute, with the one that is not over. */
  #waitsMs(at: number): number[] {
    // A look that is under way keeps the waits that it was started for.
    if (!this.#jobs) this.#waits = this.#waits.filter((wait) => at - wait.at - wait.waitMs < MINUTE_MS);
    const runningMs = this.#pending ? this.#waitMsOf(this.#pending, at) : 0;
    return [...this.#waits.map(({ waitMs }) => waitMs), runningMs].filter(
      (waitMs) => waitMs >= this.#thresholdMs,
    );
  }

  #isIssue(at: number): boolean {
    if (!this.#pending && this.#waits.length === 0) return false;
    return sum(this.#waitsMs(at), Number) >= STARVED_MS;
  }

  #endLook(): void {
    this.#jobs?.stop();
    this.#jobs = undefined;
  }

  #suspects(jobs: JobWatch | undefined): Pick<Starvation, 'api' | 'frames' | 'kindsOfJob' | 'moment'> {
    const { host } = this.parts;
    const kindsOfJob = jobs?.kindsOfJob ?? [];
    const culprit = jobs?.culprit(this.#thresholdMs);
    if (culprit) return { ...culprit, kindsOfJob };
    // Jobs that were not seen may have been suppressed.
    const suppressedBy = now() - host.suppression.lastUsedByAppAt < MINUTE_MS ? 'app' : undefined;
    const { owners, situation } = runDetached(() => keepMoment(host.thread));
    return {
      api: undefined,
      frames: [],
      kindsOfJob,
      moment: { owners, situation: { ...situation, suppressedBy } },
    };
  }
}
