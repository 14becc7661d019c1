// Work on source files is written once, as generators, and driven two ways: in slices beside a live app,
// and at once where no event loop will turn again.
import fs from 'node:fs';
import { promisify } from 'node:util';
import { nextTurn, now } from './runtime';
import { runUntraced } from './untraced';

export interface ReadRequest {
  path: string;
  start: number;
  length: number;
  /** Set if the file has been read before. The read then fails if the file has changed since. */
  modifiedAt?: number;
}

export interface ReadResult {
  bytes: Buffer;
  fileSize: number;
  modifiedAt: number;
  /** A deploy can keep a file's time of modification, but not this one. */
  replacedAt: number;
  /** It is a pipe, a device or a folder. It was not opened, and reads as empty. */
  isSpecial: boolean;
}

/** Yields a request to have part of a file read, or nothing to offer the loop a turn. */
export type Task<Result> = Generator<ReadRequest | undefined, Result, ReadResult | undefined>;

/**
 * A read has failed for a reason that may pass, such as a lack of file descriptors. The task is abandoned without
 * hearing of it, or it would take the file for missing and remember a fingerprint that is made without it.
 */
export class ReadFailure extends Error {}

const PASSING_ERRORS = new Set(
  'EMFILE ENFILE ENOMEM ENOBUFS EAGAIN EBUSY EINTR EIO ESTALE ETIMEDOUT'.split(' '),
);
const SLICE_MS = 1;
// A file can become a pipe between the check and the open, and a blocking open would then wait for a writer.
const FLAGS = fs.constants.O_RDONLY | (fs.constants.O_NONBLOCK ?? 0);

const { closeSync, openSync, readSync, statSync } = fs;
// Loading `fs.promises` would add a millisecond to start-up.
const stat = promisify(fs.stat);
const open = promisify(fs.open);
const readInto = promisify(fs.read);
const close = promisify(fs.close);

/** Only a regular file gets any room: opening a pipe or a device can already disturb whoever uses it. */
function roomFor({ path, start, length, modifiedAt }: ReadRequest, stats: fs.Stats): ReadResult {
  if (modifiedAt !== undefined && modifiedAt !== stats.mtimeMs) throw new ReadFailure(`${path} has changed`);
  const fileSize = stats.isFile() ? stats.size : 0;
  const bytes = Buffer.alloc(Math.max(0, Math.min(length, fileSize - start)));
  const replacedAt = Math.max(stats.mtimeMs, stats.ctimeMs);
  return { bytes, fileSize, modifiedAt: stats.mtimeMs, replacedAt, isSpecial: !stats.isFile() };
}

/** Returns for a file that is missing or forbidden, and throws where another try may do better. */
function acceptAsUnreadable({ path, modifiedAt }: ReadRequest, error: unknown): undefined {
  if (error instanceof ReadFailure) throw error;
  const { code = '' } = error as NodeJS.ErrnoException;
  if (PASSING_ERRORS.has(code) || modifiedAt !== undefined) throw new ReadFailure(`${path} gave ${code}`);
}

async function read(request: ReadRequest): Promise<ReadResult | undefined> {
  let descriptor: number | undefined;
  try {
    const result = roomFor(request, await stat(request.path));
    if (result.bytes.length === 0) return result;
    descriptor = await open(request.path, FLAGS);
    await readInto(descriptor, result.bytes, 0, result.bytes.length, request.start);
    return result;
  } catch (error) {
    return acceptAsUnreadable(request, error);
  } finally {
    if (descriptor !== undefined) await close(descriptor);
  }
}

function readAtOnce(request: ReadRequest): ReadResult | undefined {
  let descriptor: number | undefined;
  try {
    const result = roomFor(request, statSync(request.path));
    if (result.bytes.length === 0) return result;
    descriptor = openSync(request.path, FLAGS);
    readSync(descriptor, result.bytes, 0, result.bytes.length, request.start);
    return result;
  } catch (error) {
    return acceptAsUnreadable(request, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** `around` runs each step of the task. */
export async function runInSlices<Result>(
  task: Task<Result>,
  around = <Step>(step: () => Step): Step => step(),
): Promise<Result> {
  let result: ReadResult | undefined;
  for (let sliceStart = now(); ;) {
    const step = around(() => task.next(result));
    if (step.done) return step.value;
    result = undefined;
    if (!step.value && now() - sliceStart <= SLICE_MS) continue;
    const request = step.value;
    if (typeof request === 'object') result = await runUntraced(() => read(request));
    else await nextTurn();
    sliceStart = now();
  }
}

export function runAtOnce<Result>(task: Task<Result>): Result {
  let step = task.next();
  while (!step.done) {
    const request = step.value;
    step = task.next(typeof request === 'object' ? runUntraced(() => readAtOnce(request)) : undefined);
  }
  return step.value;
}
