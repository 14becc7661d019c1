// Work on source files is written once, as generators, and driven three ways: in slices beside a live app,
// at once where no event loop will turn again, and from caches alone on the hot path.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { nextTurn, now } from './runtime';

export interface ReadRequest {
  path: string;
  start: number;
  length: number;
}

export interface ReadResult {
  bytes: Buffer;
  fileSize: number;
  modifiedAt: number;
}

/** Yields a request to have part of a file read, or nothing to offer the event loop a turn. */
export type Task<Result> = Generator<ReadRequest | undefined, Result, ReadResult | undefined>;

const SLICE_MS = 1;
// Opening a named pipe would otherwise wait for a writer.
const FLAGS = fs.constants.O_RDONLY | (fs.constants.O_NONBLOCK ?? 0);

const { closeSync, fstatSync, openSync, readSync } = fs;
// Loading `fs.promises` would add a millisecond to start-up.
const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const readInto = promisify(fs.read);
const close = promisify(fs.close);

function roomFor({ start, length }: ReadRequest, stats: fs.Stats): ReadResult {
  if (!stats.isFile()) throw new Error('Not a file');
  const bytes = Buffer.alloc(Math.max(0, Math.min(length, stats.size - start)));
  return { bytes, fileSize: stats.size, modifiedAt: stats.mtimeMs };
}

async function read(request: ReadRequest): Promise<ReadResult> {
  const descriptor = await open(request.path, FLAGS);
  try {
    const result = roomFor(request, await fstat(descriptor));
    await readInto(descriptor, result.bytes, 0, result.bytes.length, request.start);
    return result;
  } finally {
    await close(descriptor);
  }
}

function readAtOnce(request: ReadRequest): ReadResult | undefined {
  let descriptor: number | undefined;
  try {
    const result = roomFor(request, fstatSync((descriptor = openSync(request.path, FLAGS))));
    readSync(descriptor, result.bytes, 0, result.bytes.length, request.start);
    return result;
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export async function runInSlices<Result>(task: Task<Result>): Promise<Result> {
  let sliceStart = now();
  let step = task.next();
  while (!step.done) {
    let result: ReadResult | undefined;
    if (step.value || now() - sliceStart > SLICE_MS) {
      if (step.value) result = await read(step.value).catch(() => undefined);
      else await nextTurn();
      sliceStart = now();
    }
    step = task.next(result);
  }
  return step.value;
}

export function runAtOnce<Result>(task: Task<Result>): Result {
  let step = task.next();
  while (!step.done) step = task.next(step.value && readAtOnce(step.value));
  return step.value;
}

/** The result if the task needs neither a file nor a pause. */
export function runFromCache<Result>(task: Task<Result>): Result | undefined {
  const step = task.next();
  return step.done ? step.value : undefined;
}
