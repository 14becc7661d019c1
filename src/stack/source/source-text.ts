import { StringDecoder } from 'node:string_decoder';
import type { Task } from '../../util/task';

interface Chunk {
  text: string;
  offset: number;
  /** How many lines end before this chunk. */
  linesBefore: number;
}

export const CHUNK_BYTES = 64 * 1024;
const LINE_BREAK = /\r\n?|[\n\u2028\u2029]/g;

export function* decodeUtf8(bytes: Buffer): Generator<string> {
  const decoder = new StringDecoder('utf8');
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    yield decoder.write(bytes.subarray(start, start + CHUNK_BYTES));
  }
  yield decoder.end();
}

/** A source file in pieces, so that no step on it takes long. Lines end where V8 ends them. */
export class SourceText {
  private constructor(private readonly chunks: readonly Chunk[]) {}

  static *from(pieces: Iterable<string>): Task<SourceText> {
    const chunks: Chunk[] = [];
    let offset = 0;
    let linesBefore = 0;
    for (const piece of pieces) {
      let text = offset === 0 && piece.startsWith('\ufeff') ? piece.slice(1) : piece;
      // The other half of a CRLF that the previous piece already counted.
      if (text.startsWith('\n') && chunks.at(-1)?.text.endsWith('\r')) text = text.slice(1);
      if (text === '') continue;
      chunks.push({ text, offset, linesBefore });
      offset += text.length;
      linesBefore += text.match(LINE_BREAK)?.length ?? 0;
      yield;
    }
    return new SourceText(chunks);
  }

  /** Undefined when the text has no such position. */
  offsetOf(line: number, column: number): number | undefined {
    const lineStart = this.#startOfLine(line);
    if (lineStart === undefined) return undefined;
    const last = this.chunks.at(-1);
    const lineEnd = this.#startOfLine(line + 1) ?? (last ? last.offset + last.text.length : 0);
    const offset = lineStart + column - 1;
    return column >= 1 && offset < lineEnd ? offset : undefined;
  }

  *pieces(start: number, end: number): Generator<string> {
    for (const { text, offset } of this.chunks) {
      if (offset >= end) return;
      if (offset + text.length > start) yield text.slice(Math.max(0, start - offset), end - offset);
    }
  }

  slice(start: number, end: number): string {
    return [...this.pieces(start, end)].join('');
  }

  #startOfLine(line: number): number | undefined {
    if (line === 1) return 0;
    const chunk = this.chunks.findLast(({ linesBefore }) => linesBefore < line - 1);
    if (!chunk) return undefined;
    const breaks = new RegExp(LINE_BREAK);
    for (let ended = chunk.linesBefore; ended < line - 1; ended++) {
      if (!breaks.test(chunk.text)) return undefined;
    }
    return chunk.offset + breaks.lastIndex;
  }
}
