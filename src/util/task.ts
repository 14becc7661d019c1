// Work on source files is written once, as generators, and driven three ways: in slices beside a live app,
// at once where no event loop will turn again, and from caches alone on the hot path.
import fs from 'node:fs';
import { nextTurn, now } from './runtime';

export interface FileContent {
  bytes: Buffer;
  modifiedAt: number;
}

type ReadResult = FileContent | 'missing' | 'too large';

/** Yields a path to have it read, or nothing to offer the event loop a turn. */
export type Task<Result> = Generator<string | undefined, Result, ReadResult | undefined>;

export const MAX_FILE_BYTES = 128 * 1024 * 1024;
const SLICE_MS = 2;

const { readFileSync, statSync } = fs;
const { readFile, stat } = fs.promises;

function refusal(stats: fs.Stats): ReadResult | undefined {
  if (!stats.isFile()) return 'missing';
  return stats.size > MAX_FILE_BYTES ? 'too large' : undefined;
}

async function read(path: string): Promise<ReadResult> {
  try {
    const stats = await stat(path);
    return refusal(stats) ?? { bytes: await readFile(path), modifiedAt: stats.mtimeMs };
  } catch {
    return 'missing';
  }
}

function readAtOnce(path: string): ReadResult {
  try {
    const stats = statSync(path);
    return refusal(stats) ?? { bytes: readFileSync(path), modifiedAt: stats.mtimeMs };
  } catch {
    return 'missing';
  }
}

export async function runInSlices<Result>(task: Task<Result>): Promise<Result> {
  let sliceStart = now();
  let step = task.next();
  while (!step.done) {
    let content: ReadResult | undefined;
    if (step.value !== undefined || now() - sliceStart > SLICE_MS) {
      if (step.value === undefined) await nextTurn();
      else content = await read(step.value);
      sliceStart = now();
    }
    step = task.next(content);
  }
  return step.value;
}

export function runAtOnce<Result>(task: Task<Result>): Result {
  let step = task.next();
  while (!step.done) step = task.next(step.value === undefined ? undefined : readAtOnce(step.value));
  return step.value;
}

/** The result if the task needs neither a file nor a pause. */
export function runFromCache<Result>(task: Task<Result>): Result | undefined {
  const step = task.next();
  return step.done ? step.value : undefined;
}
