// While the pool is starved, an async hook shows who submits jobs and how long each holds a thread.
import asyncHooks, {
  AsyncResource,
  createHook,
  executionAsyncId,
  executionAsyncResource,
} from 'node:async_hooks';
import fs from 'node:fs';
import type { Moment, Starvation } from '../../monitor/turn';
import { ownValue } from '../../probe/built-ins';
import { keepMoment } from '../../probe/moment';
import type { ThreadState } from '../../probe/thread';
import { captureStack, toFramesUnlessText } from '../../stack/capture/capture';
import { type Frame, positionKey } from '../../stack/frame';
import { isRuntimeFile } from '../../stack/frame-filter';
import { guard } from '../../util/guard';
import { greatest, groupBy, sum } from '../../util/lists';
import { now, runDetached } from '../../util/runtime';
import { runUntraced } from '../../util/untraced';

interface Job {
  type: string;
  frames: readonly Frame[];
  moment: Moment;
  /** When it got a thread, and how long it had it. */
  startedAt?: number;
  runMs?: number;
}

const MAX_JOBS = 300;
const MAX_JOBS_OF_TYPE = 50;
const SLOW_JOB_MS = 5;
const MAX_KINDS = 4;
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
  readonly momentOutside: Moment;
  readonly #jobs = new Map<number, Job>();
  readonly #countsByType = new Map<string, number>();
  readonly #kinds = new Set<string>();
  readonly #hook: asyncHooks.AsyncHook;

  constructor(private readonly thread: ThreadState) {
    this.momentOutside = runDetached(() => keepMoment(thread));
    this.#hook = createHook({ init: this.#onInit, before: this.#onCallback }).enable();
  }

  get kindsOfJob(): string[] {
    return [...this.#kinds].slice(0, MAX_KINDS);
  }

  /** The line whose jobs had most of the threads' time. Jobs that only queued behind them had next to none. */
  culprit(thresholdMs: number): Pick<Starvation, 'api' | 'frames' | 'moment'> | undefined {
    const runMsOf = (jobs: readonly Job[]): number => sum(jobs, ({ runMs = 0 }) => runMs);
    const done = [...this.#jobs.values()].filter(({ runMs }) => runMs !== undefined);
    const jobs = greatest([...groupBy(done, submitterOf).values()], runMsOf);
    const leastMs = Math.max(runMsOf(done) / 2, 2 * thresholdMs, SLOW_JOB_MS * (jobs?.length ?? 0));
    if (!jobs || runMsOf(jobs) <= leastMs) return undefined;
    const longest = greatest(jobs, (job) => runMsOf([job])) as Job;
    return { api: apiOf(longest), frames: longest.frames, moment: longest.moment };
  }

  stop(): void {
    this.#hook.disable();
  }

  readonly #onInit = (id: number, type: string, _: number, resource: object): void => {
    if (isSubmitting || this.#jobs.size >= MAX_JOBS) return;
    try {
      const count = this.#countsByType.get(type) ?? 0;
      if (count >= MAX_JOBS_OF_TYPE || !isPoolType(type) || resource instanceof AsyncResource) return;
      this.#countsByType.set(type, count + 1);
      // A library can submit its slow job from a quick one's callback, as bcrypt does once it has a salt.
      const own = toFramesUnlessText(captureStack(this.#onInit));
      const frames = own.some(isOfApp)
        ? own
        : [...own, ...(this.#jobs.get(executionAsyncId())?.frames ?? [])];
      // A zlib stream is made long before it has work, and then waits for its input.
      if (type === 'ZLIB' && !frames.some(({ functionName }) => functionName === 'asyncBufferWrapper'))
        return;
      const job: Job = { type, frames, moment: keepMoment(this.thread) };
      this.#jobs.set(id, job);
      // The pool takes jobs in order, so this one ends as the real one begins.
      submitTrivialJob(() => (job.startedAt = now()));
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };

  readonly #onCallback = (id: number): void => {
    try {
      const job = this.#jobs.get(id);
      if (job) job.runMs ??= now() - (job.startedAt ?? now());
      if (job?.runMs !== undefined && job.runMs < SLOW_JOB_MS) return;
      // Node's crypto jobs, such as `PBKDF2Job`, can be told even if they were submitted unseen.
      const name = ownValue(
        ownValue(Reflect.getPrototypeOf(executionAsyncResource()), 'constructor'),
        'name',
      );
      if (typeof name === 'string' && name.endsWith('Job')) this.#kinds.add(name.slice(0, -'Job'.length));
      else if (job)
        this.#kinds.add(job.type.startsWith('FSREQ') ? 'fs' : job.type === 'undefined' ? 'addon' : job.type);
    } catch {
      // As above.
    }
  };
}
