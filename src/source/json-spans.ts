// `JSON.parse` of a large source map would stall the app and take many times the file's size in memory.
// This finds where values lie in the bytes, in short steps, so that only the needed ones are parsed.
import type { Task } from '../util/task';
import { type Bytes, CHUNK_BYTES, rangeOf } from './bytes';
import { SourceText } from './source-text';

export interface JsonValue extends Bytes {
  isString?: boolean;
}

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const SPACE = 0x20;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const MAX_PARSED_BYTES = 64 * 1024;
const LONGEST_ESCAPE = '\\u0000'.length;

/** Splits an array or object at its own commas and colons. */
class Scanner {
  readonly parts: JsonValue[] = [];
  next = 0;
  #depth = 0;
  #inString = false;
  #part: { start: number; isString: boolean } | undefined;
  #partEnd = 0;

  constructor(private readonly bytes: Bytes) {}

  get isComplete(): boolean {
    return this.#depth === 0 && !this.#inString;
  }

  scan(chunk: Buffer): void {
    let index = 0;
    while (index < chunk.length) {
      if (this.#inString) index = this.#skipString(chunk, index);
      else this.#take(chunk[index] as number, this.next + index++);
    }
    this.next += index;
  }

  #skipString(chunk: Buffer, from: number): number {
    let index = from;
    while (index < chunk.length) {
      const byte = chunk[index++];
      if (byte === BACKSLASH) index++;
      else if (byte === QUOTE) {
        this.#inString = false;
        break;
      }
    }
    this.#partEnd = this.next + index;
    return index;
  }

  #take(byte: number, position: number): void {
    if (byte <= SPACE) return;
    const closes = byte === CLOSE_ARRAY || byte === CLOSE_OBJECT;
    if (this.#depth === 1 && (closes || byte === COMMA || byte === COLON)) {
      const part = this.#part;
      if (part)
        this.parts.push({ ...rangeOf(this.bytes, part.start, this.#partEnd), isString: part.isString });
      this.#part = undefined;
    } else if (this.#depth > 0) {
      this.#part ??= { start: position, isString: byte === QUOTE };
      this.#partEnd = position + 1;
    }
    if (byte === QUOTE) this.#inString = true;
    else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) this.#depth++;
    else if (closes) this.#depth--;
  }
}

export function* elementsOf(array: Bytes | undefined): Task<JsonValue[]> {
  if (!array) return [];
  const scanner = new Scanner(array);
  while (scanner.next < array.length) {
    const chunk = yield* array.read(scanner.next, scanner.next + CHUNK_BYTES);
    if (chunk.length === 0) break;
    scanner.scan(chunk);
  }
  if (!scanner.isComplete) throw new SyntaxError('Unexpected end of JSON');
  return scanner.parts;
}

export function* membersOf(object: Bytes | undefined): Task<Map<unknown, JsonValue | undefined>> {
  const parts = yield* elementsOf(object);
  const members = new Map<unknown, JsonValue | undefined>();
  for (let index = 0; index < parts.length; index += 2)
    members.set(yield* smallValue(parts[index]), parts[index + 1]);
  return members;
}

/** The parsed value, or undefined for one that is too large to parse in one step. */
export function* smallValue(value: Bytes | undefined): Task<unknown> {
  if (!value || value.length > MAX_PARSED_BYTES) return undefined;
  return JSON.parse((yield* value.read(0, value.length)).toString()) as unknown;
}

/** A place near the end of a piece of JSON string that splits neither an escape nor a UTF-8 character. */
function lastSafeCut(chunk: Buffer): number {
  for (let index = 0; ;) {
    const isEscape = chunk[index] === BACKSLASH;
    if (index >= chunk.length - LONGEST_ESCAPE && (chunk[index] as number) >> 6 !== 2) return index;
    index += !isEscape ? 1 : chunk[index + 1] === 0x75 ? LONGEST_ESCAPE : 2;
  }
}

export function* textOfString(value: Bytes): Task<SourceText> {
  const content = rangeOf(value, 1, value.length - 1);
  const text = new SourceText();
  for (let start = 0; start < content.length;) {
    const chunk = yield* content.read(start, start + CHUNK_BYTES);
    const end = chunk.length < CHUNK_BYTES ? chunk.length : lastSafeCut(chunk);
    text.append(JSON.parse(`"${chunk.toString('utf8', 0, end)}"`) as string);
    start += end || content.length;
  }
  return text;
}
