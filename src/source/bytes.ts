// Reads ranges of a file through a small window. Holding a large bundle or map whole would cost its size in
// memory, and could set off a full garbage collection in the app.
import type { ReadResult, Task } from '../util/task';

export interface Bytes {
  readonly length: number;
  /** Holds the whole range in memory, so keep it short. `end` may lie past `length`. */
  read(start: number, end: number): Task<Buffer>;
}

export interface FileBytes extends Bytes {
  readonly modifiedAt: number;
  readonly replacedAt: number;
}

export const CHUNK_BYTES = 32 * 1024;
const WINDOW_BYTES = 8 * CHUNK_BYTES;

/** Undefined when it cannot be read. A later `read` abandons its task if the file has changed. */
export function* openFile(path: string): Task<FileBytes | undefined> {
  const first = yield { path, start: 0, length: WINDOW_BYTES };
  if (!first) return undefined;
  const { fileSize, modifiedAt, replacedAt } = first;
  let window = { start: 0, bytes: first.bytes };
  return {
    length: fileSize,
    modifiedAt,
    replacedAt,
    *read(start, end) {
      if (start < window.start || Math.min(end, fileSize) > window.start + window.bytes.length) {
        const next = (yield {
          path,
          start,
          length: Math.max(WINDOW_BYTES, end - start),
          modifiedAt,
        }) as ReadResult;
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
    const firstGroup = Math.floor(start / 3);
    const endGroup = Math.ceil(end / 3);
    const text = (yield* encoded.read(firstGroup * 4, endGroup * 4)).toString('latin1');
    return Buffer.from(text, 'base64').subarray(start % 3, end - firstGroup * 3);
  }
  // The text may end in padding or a carriage return, so the last groups are decoded to learn the length.
  const nearEnd = Math.max(0, Math.floor(encoded.length / 4) - 2) * 3;
  return { length: nearEnd + (yield* read(nearEnd, nearEnd + 12)).length, read };
}

export function* fromPercents(encoded: Bytes): Task<Bytes> {
  function* pieceAt(from: number): Task<{ bytes: Buffer; next: number }> {
    let text = (yield* encoded.read(from, from + CHUNK_BYTES)).toString('latin1');
    // An escape that was cut in two is left for the next piece.
    if (text.length === CHUNK_BYTES) text = text.replace(/%.?$/, '');
    const decoded = text.replace(/%[\da-f]{2}/gi, (code) => String.fromCharCode(parseInt(code.slice(1), 16)));
    return { bytes: Buffer.from(decoded, 'latin1'), next: from + text.length };
  }
  // Escapes vary the width of a byte, so one pass notes which decoded range each piece holds.
  const pieces: { from: number; start: number; end: number }[] = [];
  let length = 0;
  for (let from = 0; from < encoded.length;) {
    const { bytes, next } = yield* pieceAt(from);
    pieces.push({ from, start: length, end: length + bytes.length });
    length += bytes.length;
    from = next;
  }
  function* read(start: number, end: number): Task<Buffer> {
    const parts: Buffer[] = [];
    for (const piece of pieces.filter((each) => each.start < end && each.end > start)) {
      const { bytes } = yield* pieceAt(piece.from);
      parts.push(bytes.subarray(Math.max(0, start - piece.start), end - piece.start));
    }
    return Buffer.concat(parts);
  }
  return { length, read };
}
