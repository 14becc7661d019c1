// Finds a starved thread pool by timing a trivial job, whose wait is the pool's.
import { STARVED_MS } from '../../monitor/blocks';
import type { Starvation } from '../../monitor/turn';
import { sum } from '../../util/lists';
import { idleMs, now, setImmediate } from '../../util/runtime';
import type { Parts } from '../parts';
import { frozenMs } from '../watchdog/shared-state';
import { JobWatch, submitTrivialJob } from './job-watch';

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
const MINUTE_MS = 60_000;
// The jobs that filled the pool were submitted before anyone looked, so the look waits for the next like them.
const LOOK_LASTS_MS = 3000;
const LONGEST_LOOK_MS = 10_000;

export class PoolDetector {
  #pending: Pending | undefined;
  #timed = { at: -Infinity, requests: 0 };
  #restsUntil = 0;
  #waits: { at: number; waitMs: number }[] = [];
  #jobs: JobWatch | undefined;
  #starvedAt = 0;
  #isStopped = false;

  constructor(private readonly parts: Parts) {}

  /** For each heartbeat. */
  tick(): void {
    const at = now();
    const pending = this.#pending;
    if (pending) {
      setImmediate(() => (pending.undoneAt = at));
      if (this.#waitMsOf(pending, at) >= this.#thresholdMs) this.#noteStarved(at);
    } else if (this.#isDue(at)) this.#time(at);
    const jobs = this.#jobs;
    if (!jobs) return;
    const isOverdue = at - jobs.startedAt > LONGEST_LOOK_MS;
    if (!this.#isIssue(at)) {
      if (at - this.#starvedAt > LOOK_LASTS_MS || isOverdue) this.#endLook();
    } else if (isOverdue || jobs.culprit(this.#thresholdMs)) this.flush();
  }

  /** Reports with what is known by now. */
  flush(): void {
    const at = now();
    if (!this.#jobs || !this.#isIssue(at)) return;
    const waitsMs = this.#waitsMs(at);
    const starvation: Starvation = {
      ...this.#suspects(this.#jobs),
      waitsMs,
      at: this.#waits[0]?.at ?? this.#starvedAt,
    };
    this.#endLook();
    this.#waits = [];
    this.#pending = undefined;
    this.#restsUntil = at + MINUTE_MS;
    this.parts.monitors.submit({ startedAt: starvation.at, callbacks: [], starvation });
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
    const pace = this.#jobs ? 'starved' : isIdle ? 'idle' : 'busy';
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
    this.#noteStarved(at);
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
    this.#waits = this.#waits.filter((wait) => at - wait.at - wait.waitMs < MINUTE_MS);
    const runningMs = this.#pending ? this.#waitMsOf(this.#pending, at) : 0;
    return [...this.#waits.map(({ waitMs }) => waitMs), runningMs].filter(
      (waitMs) => waitMs >= this.#thresholdMs,
    );
  }

  #isIssue(at: number): boolean {
    return sum(this.#waitsMs(at), Number) >= STARVED_MS;
  }

  #noteStarved(at: number): void {
    this.#starvedAt = at;
    if (!this.#isStopped) this.#jobs ??= new JobWatch(this.parts.host.thread);
  }

  #endLook(): void {
    this.#jobs = void this.#jobs?.stop();
  }

  #suspects(jobs: JobWatch): Pick<Starvation, 'api' | 'frames' | 'kindsOfJob' | 'moment'> {
    const { host } = this.parts;
    const { kindsOfJob } = jobs;
    const culprit = jobs.culprit(this.#thresholdMs);
    if (culprit) return { ...culprit, kindsOfJob };
    // Jobs that were not seen may have been suppressed.
    const suppressedBy = now() - host.suppression.lastUsedByAppAt < MINUTE_MS ? 'app' : undefined;
    const { owners, situation } = jobs.momentOutside;
    return {
      api: undefined,
      frames: [],
      kindsOfJob,
      moment: { owners, situation: { ...situation, suppressedBy } },
    };
  }
}
