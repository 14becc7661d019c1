import { StringDecoder } from 'node:string_decoder';
import type { Task } from '../util/task';
import { type Bytes, CHUNK_BYTES } from './bytes';

interface Chunk {
  text: string;
  offset: number;
  /** How many lines end before this chunk. */
  linesBefore: number;
}

export const LINE_BREAK = /\r\n?|[\n\u2028\u2029]/g;

export function* decodeText(bytes: Bytes): Task<SourceText> {
  const decoder = new StringDecoder('utf8');
  const text = new SourceText();
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    text.append(decoder.write(yield* bytes.read(start, start + CHUNK_BYTES)));
  }
  return text;
}

/** The line and column of a character, found without keeping the text. */
export function* positionAt(
  bytes: Bytes,
  offset: number,
): Task<{ line: number; column: number } | undefined> {
  const decoder = new StringDecoder('utf8');
  let line = 1;
  let lineStart = 0;
  let decoded = 0;
  let followsReturn = false;
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    const text = decoder.write(yield* bytes.read(start, start + CHUNK_BYTES));
    for (const { index, 0: lineBreak } of text.matchAll(LINE_BREAK)) {
      if (decoded + index + lineBreak.length > offset) break;
      // A CRLF can be cut in two, and is still one line break.
      if (index > 0 || !followsReturn || lineBreak !== '\n') line++;
      lineStart = decoded + index + lineBreak.length;
    }
    followsReturn = text.endsWith('\r');
    decoded += text.length;
    if (decoded > offset) return { line, column: offset - lineStart + 1 };
  }
  return undefined;
}

/** A file's text, kept in pieces so that no operation on it takes long. Lines end where V8 ends them. */
export class SourceText {
  readonly #chunks: Chunk[] = [];
  #length = 0;
  #lineBreaks = 0;

  append(piece: string): void {
    let text = this.#length === 0 && piece.startsWith('\ufeff') ? piece.slice(1) : piece;
    // The other half of a CRLF that the previous piece already counted.
    if (text.startsWith('\n') && this.#chunks.at(-1)?.text.endsWith('\r')) text = text.slice(1);
    this.#chunks.push({ text, offset: this.#length, linesBefore: this.#lineBreaks });
    this.#length += text.length;
    this.#lineBreaks += text.match(LINE_BREAK)?.length ?? 0;
  }

  /** Undefined when the text has no such position. */
  offsetOf(line: number, column: number): number | undefined {
    const lineStart = this.#startOfLine(line);
    if (lineStart === undefined) return undefined;
    const lineEnd = this.#startOfLine(line + 1) ?? this.#length;
    const offset = lineStart + column - 1;
    return column >= 1 && offset < lineEnd ? offset : undefined;
  }

  *pieces(start: number, end: number): Generator<string> {
    for (const { text, offset } of this.#chunks) {
      if (offset >= end) return;
      if (offset + text.length > start) yield text.slice(Math.max(0, start - offset), end - offset);
    }
  }

  slice(start: number, end: number): string {
    return [...this.pieces(start, end)].join('');
  }

  #startOfLine(line: number): number | undefined {
    if (line === 1) return 0;
    const chunk = this.#chunks.findLast(({ linesBefore }) => linesBefore < line - 1);
    if (!chunk) return undefined;
    const breaks = new RegExp(LINE_BREAK);
    for (let ended = chunk.linesBefore; ended < line - 1; ended++) {
      if (!breaks.test(chunk.text)) return undefined;
    }
    return chunk.offset + breaks.lastIndex;
  }
}
