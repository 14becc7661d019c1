// Finds the line whose tasks have filled the thread pool. Tasks that only queued behind them had next to no time.
import { SLOW_TASK_MS, STARVED_MS } from '../harm';
import type { FullPool, Period, PoolTasks } from '../recording/turn';
import { toFrames } from '../stack/capture/capture';
import { isRuntimeFile } from '../stack/code-owner';
import { type Frame, positionKey } from '../stack/frame';
import { trimStack } from '../stack/frame-filter';
import { greatest, sum } from '../util/lists';
import type { Task } from '../util/task';
import { CallTree } from './call-tree';
import type { Context } from './context';
import { type Candidate, newCandidate, type Sample } from './finding';
import { requesterOf } from './requester';
import { quietBy } from './rules';

interface Submitted {
  readonly tasks: PoolTasks;
  readonly frames: readonly Frame[];
  /** The line that they are charged to. */
  readonly line: Frame | undefined;
  readonly ownMs: number;
}

/** How long each of the tasks that have ended had its thread. */
function runsMsOf({ runs }: PoolTasks): number[] {
  return runs.flatMap(({ startedAt, endedAt }) => (endedAt === undefined ? [] : endedAt - startedAt));
}

function mostAtOnce(runs: readonly Period[]): number {
  const countAt = (at: number): number =>
    runs.filter(({ startedAt, endedAt = Infinity }) => startedAt <= at && at < endedAt).length;
  return Math.max(...runs.map(({ startedAt }) => countAt(startedAt)));
}

/** The function of Node's that was called to submit the task. */
function apiOf(frames: readonly Frame[]): string | undefined {
  const caller = frames.findIndex(({ file }) => !isRuntimeFile(file));
  const names = frames.slice(0, Math.max(0, caller)).flatMap(({ file, functionName }) => {
    const module = /^node:(?:internal\/)?(fs|crypto|zlib)\b/.exec(file)?.[1];
    if (module === 'zlib') return module;
    return module && functionName ? `${module}.${functionName}` : [];
  });
  return names.at(-1);
}

/** A library can submit its slow task from a quick one's callback, as bcrypt does, so this looks through those. */
function* traceToApp({ callSites }: Context, { stacks }: PoolTasks): Task<{ frames: Frame[]; line?: Frame }> {
  const frames: Frame[] = [];
  for (const stack of stacks) {
    const own = toFrames(stack);
    frames.push(...own);
    const { kept } = yield* trimStack(callSites, own, { toFirstAppFrame: true });
    const last = kept.at(-1);
    if (last?.origin.role === 'app') return { frames, line: last.frame };
  }
  return { frames, line: frames.find(({ file }) => !isRuntimeFile(file)) };
}

/** The longest task of the line that had most of the threads' time, if that line held all of them at once. */
function* findCulprit(context: Context, pool: FullPool, thresholdMs: number): Task<Submitted | undefined> {
  const tree = new CallTree<Submitted>(positionKey);
  for (const tasks of pool.tasks) {
    const { frames, line } = yield* traceToApp(context, tasks);
    tree.add({ tasks, frames, line, ownMs: sum(runsMsOf(tasks), Number) }, line ? [line] : []);
  }
  const [top] = tree.bySelfTime();
  if (!top) return undefined;
  const count = sum(top.samples, ({ tasks }) => runsMsOf(tasks).length);
  const isSlow = top.selfMs > Math.max(tree.totalMs / 2, 2 * thresholdMs, SLOW_TASK_MS * count);
  if (!isSlow || mostAtOnce(top.samples.flatMap(({ tasks }) => tasks.runs)) < pool.threads) return undefined;
  return greatest(top.samples, ({ tasks }) => Math.max(0, ...runsMsOf(tasks)));
}

/** What the line called. Where a library stands between the line and an addon, the library's frames tell that. */
function calledBy({ tasks: { addon }, frames, line }: Submitted): Pick<Sample, 'api' | 'apiPackage'> {
  if (!addon) return { api: apiOf(frames) };
  const isDirect = line === frames.find(({ file }) => !isRuntimeFile(file));
  return isDirect ? { api: addon.api, apiPackage: addon.package } : {};
}

export function* findFullPool(context: Context, pool: FullPool, startedAt: number): Task<Candidate[]> {
  const { threadPool, stallThresholdMs } = context.settings;
  if (!threadPool || !stallThresholdMs) return [];
  const waitsMs = pool.waitsMs.filter((waitMs) => waitMs >= stallThresholdMs);
  const totalMs = sum(waitsMs, Number);
  if (totalMs < STARVED_MS) return [];

  const culprit = yield* findCulprit(context, pool, stallThresholdMs);
  const frames = culprit?.frames ?? [];
  const snapshot = culprit?.tasks.snapshot ?? pool.snapshot;
  const requester = requesterOf(context, snapshot, frames, startedAt);
  if (!requester) return [];
  const sample: Sample = {
    ...{ heldMs: 0, ownMs: culprit?.ownMs ?? 0, gcMs: 0, cpuWaitMs: 0 },
    frames,
    requester,
    startedAt,
    endedAt: startedAt,
    isSuppressed: snapshot.activity.suppressedBy !== undefined,
    ...(culprit && calledBy(culprit)),
  };
  const rule = quietBy(context, 'sample', sample);
  if (rule) {
    context.log.say(`A full thread pool was not reported: ${rule}.`);
    return [];
  }

  const maxMs = Math.max(...waitsMs);
  const candidate = newCandidate({
    cause: 'pool',
    samples: [sample],
    requester,
    route: context.routeOf?.(requester.asyncContext),
    startedAt,
    durationMs: maxMs,
    heldMs: 0,
    tally: { count: waitsMs.length, totalMs, maxMs, estimated: false },
    pool: { isOfLookups: pool.isOfLookups, threads: pool.threads, kindsOfTask: pool.kindsOfTask },
  });
  return [candidate];
}
