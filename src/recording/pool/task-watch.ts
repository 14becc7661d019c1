// While the pool is starved, an async hook shows who submits jobs and how long each holds a thread.
import asyncHooks, { AsyncResource, executionAsyncId, executionAsyncResource } from 'node:async_hooks';
import fs from 'node:fs';
import type { Moment, Starvation } from '../turn';
import { classNameOf } from '../probe/built-ins';
import { keepMoment } from '../probe/snapshot';
import type { ThreadState } from '../probe/thread-state';
import { captureStack, toFramesUnlessText } from '../../stack/capture/capture';
import { type Frame, positionKey } from '../../stack/frame';
import { isRuntimeFile } from '../../stack/frame-filter';
import { guard } from '../../util/guard';
import { greatest, sum } from '../../util/lists';
import { now, runDetached } from '../../util/runtime';
import { runUntraced } from '../../util/untraced';
import { BriefHook } from './brief-hook';

interface Job {
  type: string;
  frames: readonly Frame[];
  moment: Moment;
  /** When it got a thread. */
  startedAt?: number;
}

/** The ended jobs of one line. */
interface Submitter {
  jobs: number;
  runMs: number;
  /** Only this one is kept, and only if it was slow, since a job holds its request's scopes. */
  longest: (Job & { runMs: number }) | undefined;
}

const MAX_JOBS = 300;
const MAX_JOBS_OF_TYPE = 50;
const SLOW_JOB_MS = 5;
const MAX_KINDS = 4;
// When the jobs seen in this long are all still queued, the hook's time is saved for when they run.
const COLLECTED_FOR_MS = 1000;
const NODE_TYPES = new Set([
  ...Object.keys((asyncHooks as { asyncWrapProviders?: object }).asyncWrapProviders ?? {}),
  ...['Timeout', 'Immediate', 'TickObject'],
]);
const { access } = fs;
let isSubmitting = false;

export function submitTrivialJob(onDone: () => void): void {
  isSubmitting = true;
  try {
    runDetached(() => runUntraced(() => access('/', guard(onDone))));
  } finally {
    isSubmitting = false;
  }
}

/** A type that is not Node's is an addon's. DNS lookups can take only half of the threads. */
function isPoolType(type: string): boolean {
  if (!NODE_TYPES.has(type)) return true;
  return (
    type === 'ZLIB' || type.startsWith('FSREQ') || (type.endsWith('REQUEST') && type !== 'HTTPCLIENTREQUEST')
  );
}

const isOfApp = ({ file }: Frame): boolean => !isRuntimeFile(file) && !file.includes('/node_modules/');

function submitterOf({ frames }: Job): string {
  const frame = frames.find(isOfApp) ?? frames.find(({ file }) => !isRuntimeFile(file));
  return frame ? positionKey(frame) : '';
}

/** The function of Node's that was called to submit the job. */
function apiOf({ type, frames }: Job): string | undefined {
  if (!NODE_TYPES.has(type)) return undefined;
  const inNode = frames.slice(
    0,
    Math.max(
      0,
      frames.findIndex(({ file }) => !isRuntimeFile(file)),
    ),
  );
  const names = inNode.flatMap(({ file, functionName }) => {
    const module = /^node:(?:internal\/)?(fs|crypto|zlib)\b/.exec(file)?.[1];
    return module === 'zlib' ? module : module && functionName ? `${module}.${functionName}` : [];
  });
  return names.at(-1);
}

export class JobWatch {
  readonly startedAt = now();
  /** The jobs that have not ended, by async id. */
  readonly #jobs = new Map<number, Job>();
  readonly #submitters = new Map<string, Submitter>();
  readonly #countsByType = new Map<string, number>();
  readonly #kinds = new Set<string>();
  readonly #hook: BriefHook;
  #seenJobs = 0;
  /** When the hook was last switched on, or a job last got a thread. */
  #movedAt = this.startedAt;
  /** The job whose callback ran last. */
  #lastEnded: { id: number; frames: readonly Frame[] } | undefined;

  constructor(private readonly thread: ThreadState) {
    this.#hook = new BriefHook({ init: this.#onInit, before: this.#onCallback });
    this.#hook.switchOn(this.startedAt);
  }

  get kindsOfJob(): string[] {
    return [...this.#kinds].slice(0, MAX_KINDS);
  }

  /** For each heartbeat. False once the hook's time is up. */
  goesOn(at: number): boolean {
    const jobs = [...this.#jobs.values()];
    const areAllQueued = jobs.length > 0 && jobs.every(({ startedAt }) => startedAt === undefined);
    if (areAllQueued && at - this.#movedAt > COLLECTED_FOR_MS) this.#hook.switchOff(at);
    return !this.#hook.isSpent(at);
  }

  /** The line whose jobs had most of the threads' time. Jobs that only queued behind them had next to none. */
  culprit(thresholdMs: number): Pick<Starvation, 'api' | 'frames' | 'moment'> | undefined {
    const submitters = [...this.#submitters.values()];
    const top = greatest(submitters, ({ runMs }) => runMs);
    if (!top?.longest) return undefined;
    const leastMs = Math.max(
      sum(submitters, ({ runMs }) => runMs) / 2,
      2 * thresholdMs,
      SLOW_JOB_MS * top.jobs,
    );
    const { frames, moment } = top.longest;
    return top.runMs > leastMs ? { api: apiOf(top.longest), frames, moment } : undefined;
  }

  stop(): void {
    this.#hook.stop();
    this.#jobs.clear();
  }

  #onStart(id: number): void {
    const job = this.#jobs.get(id);
    if (!job) return;
    job.startedAt = this.#movedAt = now();
    this.#hook.switchOn(job.startedAt);
  }

  /** Gives how long the job had a thread. */
  #onEnd(id: number, job: Job, at: number): number {
    this.#jobs.delete(id);
    this.#lastEnded = { id, frames: job.frames };
    const runMs = at - (job.startedAt ?? at);
    const key = submitterOf(job);
    const submitter = this.#submitters.get(key) ?? { jobs: 0, runMs: 0, longest: undefined };
    this.#submitters.set(key, submitter);
    submitter.jobs++;
    submitter.runMs += runMs;
    if (runMs > (submitter.longest?.runMs ?? SLOW_JOB_MS)) submitter.longest = { ...job, runMs };
    return runMs;
  }

  readonly #onInit = (id: number, type: string, _: number, resource: object): void => {
    if (isSubmitting || type === 'PROMISE' || this.#seenJobs >= MAX_JOBS) return;
    try {
      const count = this.#countsByType.get(type) ?? 0;
      if (count >= MAX_JOBS_OF_TYPE || !isPoolType(type) || resource instanceof AsyncResource) return;
      this.#countsByType.set(type, count + 1);
      // A library can submit its slow job from a quick one's callback, as bcrypt does once it has a salt.
      const own = toFramesUnlessText(captureStack(this.#onInit));
      const cause = this.#lastEnded?.id === executionAsyncId() ? this.#lastEnded.frames : [];
      const frames = own.some(isOfApp) ? own : [...own, ...cause];
      // A zlib stream is made long before it has work, and then waits for its input.
      if (type === 'ZLIB' && !frames.some(({ functionName }) => functionName === 'asyncBufferWrapper'))
        return;
      const job: Job = { type, frames, moment: keepMoment(this.thread) };
      this.#jobs.set(id, job);
      this.#seenJobs++;
      // The pool takes jobs in order, so this one ends as the real one begins.
      submitTrivialJob(() => this.#onStart(id));
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };

  readonly #onCallback = (id: number): void => {
    try {
      const at = now();
      // The heartbeat cannot do this while a loop of promises holds the event loop.
      if (this.#hook.isSpent(at)) return this.#hook.stop();
      const job = this.#jobs.get(id);
      if (job && this.#onEnd(id, job, at) < SLOW_JOB_MS) return;
      // Node's crypto jobs, such as `PBKDF2Job`, can be told even if they were submitted unseen.
      const name = classNameOf(executionAsyncResource());
      if (name?.endsWith('Job')) this.#kinds.add(name.slice(0, -'Job'.length));
      else if (job)
        this.#kinds.add(job.type.startsWith('FSREQ') ? 'fs' : job.type === 'undefined' ? 'addon' : job.type);
    } catch {
      // As above.
    }
  };
}
