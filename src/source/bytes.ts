// A large file is never in memory whole: that much at once would also bring on a full garbage collection.
import type { Task } from '../util/task';

export interface Bytes {
  readonly length: number;
  /** For short ranges. `end` may lie past the end. */
  read(start: number, end: number): Task<Buffer>;
}

export interface FileBytes extends Bytes {
  readonly modifiedAt: number;
}

export const CHUNK_BYTES = 32 * 1024;
const WINDOW_BYTES = 8 * CHUNK_BYTES;

/** Undefined when it cannot be read. A later `read` throws if the file has changed. */
export function* openFile(path: string): Task<FileBytes | undefined> {
  const first = yield { path, start: 0, length: WINDOW_BYTES };
  if (!first) return undefined;
  const { fileSize, modifiedAt } = first;
  let window = { start: 0, bytes: first.bytes };
  return {
    length: fileSize,
    modifiedAt,
    *read(start, end) {
      if (start < window.start || Math.min(end, fileSize) > window.start + window.bytes.length) {
        const next = yield { path, start, length: Math.max(WINDOW_BYTES, end - start) };
        if (next?.modifiedAt !== modifiedAt) throw new Error(`${path} changed while it was read`);
        window = { start, bytes: next.bytes };
      } else yield;
      return window.bytes.subarray(start - window.start, end - window.start);
    },
  };
}

export function rangeOf(bytes: Bytes, from: number, to: number): Bytes {
  return { length: to - from, read: (start, end) => bytes.read(from + start, Math.min(to, from + end)) };
}

export function* fromBase64(encoded: Bytes): Task<Bytes> {
  function* read(start: number, end: number): Task<Buffer> {
    const [firstGroup, endGroup] = [Math.floor(start / 3), Math.ceil(end / 3)];
    const text = (yield* encoded.read(firstGroup * 4, endGroup * 4)).toString('latin1');
    return Buffer.from(text, 'base64').subarray(start % 3, end - firstGroup * 3);
  }
  // Padding or a carriage return may end it.
  const nearEnd = Math.max(0, Math.floor(encoded.length / 4) - 2) * 3;
  return { length: nearEnd + (yield* read(nearEnd, nearEnd + 12)).length, read };
}
