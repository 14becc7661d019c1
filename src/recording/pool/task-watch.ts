// While the pool is starved, an async hook shows who submits tasks and how long each holds a thread.
import asyncHooks, { AsyncResource, executionAsyncId, executionAsyncResource } from 'node:async_hooks';
import fs from 'node:fs';
import { SLOW_TASK_MS } from '../../harm';
import { captureStack, hashStack, type RawStack, toFramesUnlessText } from '../../stack/capture/capture';
import { guard } from '../../util/guard';
import { mix } from '../../util/hash';
import { sum } from '../../util/lists';
import { now, runDetached } from '../../util/runtime';
import { runUntraced } from '../../util/untraced';
import { classNameOf } from '../probe/built-ins';
import { type Snapshot, takeSnapshot } from '../probe/snapshot';
import type { ThreadState } from '../probe/thread-state';
import type { PoolTasks } from '../turn';
import { BriefHook } from './brief-hook';

interface PoolTask {
  type: string;
  stacks: readonly RawStack[];
  snapshot: Snapshot;
  /** When it got a thread. */
  startedAt?: number;
}

const MAX_TASKS = 300;
const MAX_TASKS_OF_TYPE = 50;
const MAX_STACKS_OF_TASK = 8;
const MAX_KINDS = 4;
// When the tasks seen in this long are all still queued, the hook's time is saved for when they run.
const COLLECTED_FOR_MS = 1000;
const NODE_TYPES = new Set([
  ...Object.keys((asyncHooks as { asyncWrapProviders?: object }).asyncWrapProviders ?? {}),
  ...['Timeout', 'Immediate', 'TickObject'],
]);
const { access } = fs;
let isSubmitting = false;

export function submitTrivialTask(onDone: () => void): void {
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

export class TaskWatch {
  readonly startedAt = now();
  /** The tasks that have not ended, by async id. */
  readonly #tasks = new Map<number, PoolTask>();
  /** The tasks that have ended, by a hash of their stacks. */
  readonly #ended = new Map<number, PoolTasks>();
  readonly #countsByType = new Map<string, number>();
  readonly #kinds = new Set<string>();
  readonly #hook: BriefHook;
  #seenTasks = 0;
  /** When the hook was last switched on, or a task last got a thread. */
  #movedAt = this.startedAt;
  /** The task whose callback ran last. */
  #lastEnded: { id: number; stacks: readonly RawStack[] } | undefined;

  constructor(private readonly thread: ThreadState) {
    this.#hook = new BriefHook({ init: this.#onInit, before: this.#onCallback });
    this.#hook.switchOn(this.startedAt);
  }

  get kindsOfTask(): string[] {
    return [...this.#kinds].slice(0, MAX_KINDS);
  }

  get ended(): PoolTasks[] {
    return [...this.#ended.values()];
  }

  /** How long the slow tasks that have ended had their threads. */
  get slowMs(): number {
    return sum(this.ended, ({ runMs, count }) => (runMs > SLOW_TASK_MS * count ? runMs : 0));
  }

  /** Called at each heartbeat. Pauses the hook while no task runs, and gives false once its time is up. */
  goesOn(at: number): boolean {
    const tasks = [...this.#tasks.values()];
    const areAllQueued = tasks.length > 0 && tasks.every(({ startedAt }) => startedAt === undefined);
    if (areAllQueued && at - this.#movedAt > COLLECTED_FOR_MS) this.#hook.switchOff(at);
    return !this.#hook.isSpent(at);
  }

  stop(): void {
    this.#hook.stop();
    this.#tasks.clear();
  }

  #onStart(id: number): void {
    const task = this.#tasks.get(id);
    if (!task) return;
    task.startedAt = now();
    this.#movedAt = task.startedAt;
    this.#hook.switchOn(task.startedAt);
  }

  /** Gives how long the task had a thread. */
  #onEnd(id: number, task: PoolTask, at: number): number {
    this.#tasks.delete(id);
    const { stacks, type } = task;
    this.#lastEnded = { id, stacks };
    const runMs = at - (task.startedAt ?? at);
    const key = stacks.reduce((hash, stack) => mix(hash, hashStack(stack, type)), 0);
    const earlier = this.#ended.get(key);
    const isLongest = runMs > Math.max(SLOW_TASK_MS, earlier?.longestMs ?? 0);
    this.#ended.set(key, {
      stacks,
      isAddons: !NODE_TYPES.has(type),
      count: (earlier?.count ?? 0) + 1,
      runMs: (earlier?.runMs ?? 0) + runMs,
      longestMs: Math.max(earlier?.longestMs ?? 0, runMs),
      snapshot: isLongest ? task.snapshot : earlier?.snapshot,
    });
    return runMs;
  }

  readonly #onInit = (id: number, type: string, _: number, resource: object): void => {
    if (isSubmitting || type === 'PROMISE' || this.#seenTasks >= MAX_TASKS) return;
    try {
      const count = this.#countsByType.get(type) ?? 0;
      if (count >= MAX_TASKS_OF_TYPE || !isPoolType(type) || resource instanceof AsyncResource) return;
      this.#countsByType.set(type, count + 1);
      const stack = captureStack(this.#onInit);
      // A zlib stream is made long before it has work, and then waits for its input.
      if (
        type === 'ZLIB' &&
        !toFramesUnlessText(stack).some(({ functionName }) => functionName === 'asyncBufferWrapper')
      )
        return;
      const causes = this.#lastEnded?.id === executionAsyncId() ? this.#lastEnded.stacks : [];
      // In a long chain of tasks, the first is the one that the app submitted.
      const stacks = [stack, ...causes.slice(1 - MAX_STACKS_OF_TASK)];
      const task: PoolTask = { type, stacks, snapshot: takeSnapshot(this.thread) };
      this.#tasks.set(id, task);
      this.#seenTasks++;
      // The pool takes tasks in order, so this one ends as the real one begins.
      submitTrivialTask(() => this.#onStart(id));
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
      if (task && this.#onEnd(id, task, at) < SLOW_TASK_MS) return;
      // Node's crypto tasks, such as `PBKDF2Job`, can be told even if they were submitted unseen.
      const name = classNameOf(executionAsyncResource());
      if (name?.endsWith('Job')) this.#kinds.add(name.slice(0, -'Job'.length));
      else if (task)
        this.#kinds.add(
          task.type.startsWith('FSREQ') ? 'fs' : task.type === 'undefined' ? 'addon' : task.type,
        );
    } catch {
      // As above.
    }
  };
}
