// `JSON.parse` of a large source map would stall the app and take many times the file's size in memory.
// This finds where values lie in the bytes, in short steps, so that only the needed ones are parsed.
import type { Task } from '../../util/task';
import { CHUNK_BYTES } from './source-text';

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const SPACE = 0x20;
const OPENERS = [0x5b, 0x7b] as const;
const CLOSERS = [0x5d, 0x7d] as const;
const MAX_PARSED_BYTES = 64 * 1024;

class Scanner {
  readonly parts: Buffer[] = [];
  #depth = 0;
  #inString = false;
  #partStart = 0;
  #next = 0;

  constructor(private readonly bytes: Buffer) {}

  /** Whether more is left. */
  scanChunk(): boolean {
    const { bytes } = this;
    const end = Math.min(bytes.length, this.#next + CHUNK_BYTES / 4);
    let inString = this.#inString;
    let index = this.#next;
    for (; index < end; index++) {
      const byte = bytes[index];
      if (byte === QUOTE) inString = !inString;
      else if (inString) index += byte === BACKSLASH ? 1 : 0;
      else if (byte === OPENERS[0] || byte === OPENERS[1]) {
        if (++this.#depth === 1) this.#partStart = index + 1;
      } else if (byte === CLOSERS[0] || byte === CLOSERS[1]) {
        if (--this.#depth === 0) this.#endPart(index);
      } else if (this.#depth === 1 && (byte === COMMA || byte === COLON)) this.#endPart(index);
    }
    this.#inString = inString;
    this.#next = index;
    if (index < bytes.length) return true;
    if (this.#depth !== 0 || inString) throw new SyntaxError('Unexpected end of JSON');
    return false;
  }

  #endPart(separator: number): void {
    let start = this.#partStart;
    let end = separator;
    while (start < end && (this.bytes[start] as number) <= SPACE) start++;
    while (start < end && (this.bytes[end - 1] as number) <= SPACE) end--;
    if (start < end) this.parts.push(this.bytes.subarray(start, end));
    this.#partStart = separator + 1;
  }
}

export function* elementsOf(array: Buffer | undefined): Task<Buffer[]> {
  if (!array) return [];
  const scanner = new Scanner(array);
  while (scanner.scanChunk()) yield;
  return scanner.parts;
}

export function* membersOf(object: Buffer | undefined): Task<Map<unknown, Buffer | undefined>> {
  const parts = yield* elementsOf(object);
  const members = new Map<unknown, Buffer | undefined>();
  for (let index = 0; index < parts.length; index += 2)
    members.set(smallValue(parts[index]), parts[index + 1]);
  return members;
}

export function smallValue(value: Buffer | undefined): unknown {
  return value && value.length <= MAX_PARSED_BYTES ? JSON.parse(value.toString()) : undefined;
}

export function isString(value: Buffer | undefined): value is Buffer {
  return value?.[0] === QUOTE;
}

export function* piecesOfString(value: Buffer): Generator<string> {
  const last = value.length - 1;
  for (let start = 1; start < last;) {
    let end = Math.min(last, start + CHUNK_BYTES);
    // Never cut inside an escape or a multi-byte character.
    while (
      end < last &&
      ((value[end] as number) >> 6 === 2 || value.subarray(end - 5, end).includes(BACKSLASH))
    ) {
      end++;
    }
    yield JSON.parse(`"${value.toString('utf8', start, end)}"`) as string;
    start = end;
  }
}
