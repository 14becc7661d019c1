// Source-map libraries decode all mappings in one go, which takes a second on a large bundle.
import type { Task } from '../../util/task';

/** A decoder state: one segment, with everything counted from 0, and the byte after it. */
export interface Segment {
  next: number;
  generatedLine: number;
  generatedColumn: number;
  hasSource: boolean;
  source: number;
  line: number;
  column: number;
}

const CHECKPOINT_BYTES = 8 * 1024;
const COMMA = 0x2c;
const SEMICOLON = 0x3b;
const DIGITS = new Int8Array(256).fill(-1);
[...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'].forEach((char, value) => {
  DIGITS[char.charCodeAt(0)] = value;
});

function isAtOrBefore(segment: Segment, line: number, column: number): boolean {
  return (
    segment.generatedLine < line || (segment.generatedLine === line && segment.generatedColumn <= column)
  );
}

/** The `mappings` of a source map, decoded only as far as needed and remembered as sparse checkpoints. */
export class Mappings {
  readonly #checkpoints: Segment[] = [
    { next: 0, generatedLine: 0, generatedColumn: 0, hasSource: false, source: 0, line: 0, column: 0 },
  ];

  constructor(private readonly bytes: Buffer) {}

  /** The last segment at or before the position on its line. */
  *find(line: number, column: number): Task<Segment | undefined> {
    const checkpoints = this.#checkpoints;
    for (;;) {
      const last = checkpoints.at(-1) as Segment;
      if (last.next >= this.bytes.length || !isAtOrBefore(last, line, column)) break;
      const segment = { ...last };
      while (segment.next < Math.min(this.bytes.length, last.next + CHECKPOINT_BYTES)) this.#advance(segment);
      checkpoints.push(segment);
      yield;
    }
    let found = checkpoints.findLast((checkpoint) => isAtOrBefore(checkpoint, line, column));
    if (!found) return undefined;
    for (const segment = { ...found }; segment.next < this.bytes.length; found = { ...segment }) {
      this.#advance(segment);
      if (!isAtOrBefore(segment, line, column)) break;
    }
    return found.generatedLine === line && found.hasSource ? found : undefined;
  }

  /** Moves over one segment, or one line separator. */
  #advance(segment: Segment): void {
    const { bytes } = this;
    let index = segment.next;
    let fields = 0;
    if (bytes[index] === SEMICOLON) {
      segment.generatedLine++;
      segment.generatedColumn = 0;
      index++;
    } else {
      if (bytes[index] === COMMA) index++;
      for (let value = 0, shift = 0; index < bytes.length; index++) {
        const byte = bytes[index] as number;
        if (byte === COMMA || byte === SEMICOLON) break;
        const digit = DIGITS[byte] as number;
        if (digit < 0) continue;
        value |= (digit & 31) << shift;
        shift += 5;
        if (digit & 32) continue;
        const delta = value & 1 ? -(value >>> 1) : value >>> 1;
        if (fields === 0) segment.generatedColumn += delta;
        else if (fields === 1) segment.source += delta;
        else if (fields === 2) segment.line += delta;
        else if (fields === 3) segment.column += delta;
        fields++;
        value = shift = 0;
      }
    }
    segment.hasSource = fields >= 4;
    segment.next = index;
  }
}
