// While the pool is starved, an async hook shows who submits tasks and how long each holds a thread.
import asyncHooks, {
  AsyncResource,
  executionAsyncId,
  executionAsyncResource,
  triggerAsyncId,
} from 'node:async_hooks';
import { SLOW_TASK_MS } from '../../harm';
import { captureStack, hashStack, type RawStack, toFramesUnlessText } from '../../stack/capture/capture';
import { mix } from '../../util/hash';
import { now } from '../../util/runtime';
import { runningAddon } from '../calls/addons';
import { type Snapshot, takeSnapshot } from '../probe/snapshot';
import type { ThreadState } from '../probe/thread-state';
import type { PoolTasks } from '../turn';
import { BriefHook } from './brief-hook';
import { POOL_THREADS } from './pool-size';
import { kindOfTask, TaskKinds } from './task-kinds';
import { isTrivialTask, submitTrivialTask } from './trivial-task';

interface Run {
  startedAt: number;
  endedAt?: number;
}

interface Group extends PoolTasks {
  runs: Run[];
  /** The time of those that have ended and were slow, and of the slowest. */
  slowMs: number;
  longestMs: number;
  hasFilled: boolean;
  snapshot: Snapshot | undefined;
}

interface PoolTask {
  type: string;
  group: Group;
  snapshot: Snapshot;
  /** Set once it has a thread. */
  run?: Run;
  /** It is a further step of a compression, which does not come if the last step was the final one. */
  isPresumed?: boolean;
}

// A line is blamed only if it is seen to hold every thread, so a large pool needs more.
const MAX_TASKS_OF_TYPE = Math.max(50, 2 * POOL_THREADS);
// One search does not see later tasks.
const MAX_TASKS = Math.max(300, MAX_TASKS_OF_TYPE);
const MAX_STACKS_OF_TASK = 8;
// When the tasks seen in this long are all still queued, the hook's time is saved for when they run.
const COLLECTED_FOR_MS = 1000;
const NODE_TYPES = new Set([
  ...Object.keys((asyncHooks as { asyncWrapProviders?: object }).asyncWrapProviders ?? {}),
  ...['Timeout', 'Immediate', 'TickObject'],
]);

/** A type that is not Node's is an addon's. DNS lookups can take only half of the threads. */
function isPoolType(type: string): boolean {
  if (!NODE_TYPES.has(type)) return true;
  return (
    type === 'ZLIB' || type.startsWith('FSREQ') || (type.endsWith('REQUEST') && type !== 'HTTPCLIENTREQUEST')
  );
}

export class TaskWatch {
  readonly startedAt = now();
  /** The tasks that have not ended, by async id. */
  readonly #tasks = new Map<number, PoolTask>();
  /** By a hash of their stacks. */
  readonly #groups = new Map<number, Group>();
  readonly #countsByType = new Map<string, number>();
  readonly #kinds = new TaskKinds(this.startedAt);
  readonly #hook: BriefHook;
  #seenTasks = 0;
  /** When the hook was last switched on, or a task last got a thread. */
  #movedAt = this.startedAt;
  /** The task whose callback ran last. */
  #lastEnded: { id: number; stacks: readonly RawStack[] } | undefined;

  /** `fullSince` gives the time from which other work is known to have waited for a thread. */
  constructor(
    private readonly thread: ThreadState,
    private readonly fullSince: () => number | undefined,
  ) {
    this.#hook = new BriefHook({ init: this.#onInit, before: this.#onCallback });
    this.#hook.switchOn(this.startedAt);
  }

  get kindsOfTask(): string[] {
    return this.#kinds.dominant;
  }

  get seen(): PoolTasks[] {
    return [...this.#groups.values()];
  }

  /** The most time that slow tasks from one stack have had, among the stacks whose tasks held all the threads. */
  get fillingMs(): number {
    return Math.max(
      0,
      ...[...this.#groups.values()].map(({ hasFilled, slowMs }) => (hasFilled ? slowMs : 0)),
    );
  }

  /** Called at each heartbeat. Pauses the hook while no task runs, and gives false once its time is up. */
  goesOn(at: number): boolean {
    const tasks = [...this.#tasks.values()];
    const areAllQueued = tasks.length > 0 && tasks.every(({ run }) => !run);
    if (areAllQueued && at - this.#movedAt > COLLECTED_FOR_MS) this.#hook.switchOff(at);
    return !this.#hook.isSpent(at);
  }

  stop(): void {
    this.#hook.stop();
    this.#tasks.clear();
  }

  #follow(id: number, task: PoolTask): void {
    if (this.#seenTasks >= MAX_TASKS) return;
    this.#seenTasks++;
    this.#tasks.set(id, task);
    // The pool takes tasks in order, so this one ends as the real one begins.
    submitTrivialTask(() => this.#tasks.get(id) === task && this.#onStart(task));
  }

  #onStart(task: PoolTask): void {
    this.#movedAt = now();
    const { group } = task;
    task.run = { startedAt: this.#movedAt };
    if (!task.isPresumed) group.runs.push(task.run);
    group.hasFilled ||= group.runs.filter(({ endedAt }) => endedAt === undefined).length >= POOL_THREADS;
    this.#hook.switchOn(this.#movedAt);
  }

  #onEnd(id: number, task: PoolTask, at: number): void {
    const { type, group, snapshot } = task;
    this.#tasks.delete(id);
    this.#lastEnded = { id, stacks: group.stacks };
    // A quick task can end before the trivial one that was to tell of its start.
    const run = task.run ?? { startedAt: at };
    if (!task.run || task.isPresumed) group.runs.push(run);
    run.endedAt = at;
    // zlib takes several steps under one async id, and with Brotli the first is the quick one.
    if (type === 'ZLIB') this.#follow(id, { type, group, snapshot, isPresumed: true });
    const runMs = at - run.startedAt;
    if (type.startsWith('FSREQ')) this.#kinds.noteTimedFile(runMs);
    if (runMs <= SLOW_TASK_MS) return;
    group.slowMs += runMs;
    if (runMs > group.longestMs) group.snapshot = snapshot;
    group.longestMs = Math.max(group.longestMs, runMs);
  }

  #groupFor(stack: RawStack, type: string): Group {
    const causes = this.#lastEnded?.id === executionAsyncId() ? this.#lastEnded.stacks : [];
    // In a long chain of tasks, the first is the one that the app submitted.
    const stacks = [stack, ...causes.slice(1 - MAX_STACKS_OF_TASK)];
    const key = stacks.reduce((hash, each) => mix(hash, hashStack(each, type)), 0);
    const { name, package: packageName } = runningAddon.api ?? {};
    const addon = NODE_TYPES.has(type) ? undefined : { api: name, package: packageName };
    const group = this.#groups.get(key) ?? {
      stacks,
      addon,
      runs: [],
      slowMs: 0,
      longestMs: 0,
      hasFilled: false,
      snapshot: undefined,
    };
    this.#groups.set(key, group);
    return group;
  }

  readonly #onInit = (id: number, type: string, triggerId: number, resource: object): void => {
    if (type === 'PROMISE' || this.#seenTasks >= MAX_TASKS) return;
    try {
      const count = this.#countsByType.get(type) ?? 0;
      if (count >= MAX_TASKS_OF_TYPE || !isPoolType(type)) return;
      if (resource instanceof AsyncResource || isTrivialTask(triggerId)) return;
      this.#countsByType.set(type, count + 1);
      const stack = captureStack(this.#onInit);
      // A zlib stream is made long before it has work, and then waits for its input.
      if (
        type === 'ZLIB' &&
        !toFramesUnlessText(stack).some(({ functionName }) => functionName === 'asyncBufferWrapper')
      )
        return;
      this.#follow(id, { type, group: this.#groupFor(stack, type), snapshot: takeSnapshot(this.thread) });
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };

  readonly #onCallback = (id: number): void => {
    try {
      const at = now();
      // The heartbeat cannot do this while a loop of promises holds the event loop.
      if (this.#hook.isSpent(at)) return this.#hook.stop();
      const task = this.#tasks.get(id);
      if (task) this.#onEnd(id, task, at);
      const kind = kindOfTask(executionAsyncResource());
      if (kind) this.#kinds.noteEnd(isTrivialTask(triggerAsyncId()) ? undefined : kind, at, this.fullSince());
    } catch {
      // As above.
    }
  };
}
