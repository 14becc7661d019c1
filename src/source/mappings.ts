// Source-map libraries decode all mappings in one go, which takes a second on a large bundle.
import type { Task } from '../util/task';
import type { Bytes } from './bytes';

const CHECKPOINT_BYTES = 8 * 1024;
const LONGEST_SEGMENT_BYTES = 64;
const COMMA = 0x2c;
const SEMICOLON = 0x3b;
const DIGITS = new Int8Array(256).fill(-1);
[...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'].forEach((char, value) => {
  DIGITS[char.charCodeAt(0)] = value;
});

/** A decoder state: one segment, with everything counted from 0, and the byte after it. */
class Segment {
  next = 0;
  generatedLine = 0;
  generatedColumn = 0;
  /** The last step was a line separator, and what follows is still the segment before it. */
  isAtLineStart = false;
  hasSource = false;
  source = 0;
  line = 0;
  column = 0;
  hasName = false;
  name = 0;

  copy(): Segment {
    return Object.assign(new Segment(), this);
  }

  isAtOrBefore(line: number, column: number): boolean {
    return this.generatedLine < line || (this.generatedLine === line && this.generatedColumn <= column);
  }

  /** Moves over one segment, or one line separator. `chunk` starts at byte `base`. */
  advance(chunk: Buffer, base: number): void {
    let index = this.next - base;
    let fields = 0;
    this.isAtLineStart = chunk[index] === SEMICOLON;
    if (this.isAtLineStart) {
      this.generatedLine++;
      this.generatedColumn = 0;
      index++;
    } else {
      if (chunk[index] === COMMA) index++;
      for (let value = 0, shift = 0; index < chunk.length; index++) {
        const byte = chunk[index] as number;
        if (byte === COMMA || byte === SEMICOLON) break;
        const digit = DIGITS[byte] as number;
        if (digit < 0) continue;
        value |= (digit & 31) << shift;
        shift += 5;
        if (digit & 32) continue;
        const delta = value & 1 ? 0 - (value >>> 1) : value >>> 1;
        if (fields === 0) this.generatedColumn += delta;
        else if (fields === 1) this.source += delta;
        else if (fields === 2) this.line += delta;
        else if (fields === 3) this.column += delta;
        else if (fields === 4) this.name += delta;
        fields++;
        value = shift = 0;
      }
      this.hasSource = fields >= 4;
      this.hasName = fields >= 5;
    }
    this.next = base + index;
  }
}

/** The `mappings` of a source map, decoded only as far as needed and remembered as sparse checkpoints. */
export class Mappings {
  readonly #checkpoints = [new Segment()];

  constructor(private readonly bytes: Bytes) {}

  /** The last segment at or before the position, on its line unless `acrossLines`. */
  *find(line: number, column: number, acrossLines: boolean): Task<Segment | undefined> {
    const checkpoints = this.#checkpoints;
    for (
      let last = checkpoints.at(-1) as Segment;
      last.next < this.bytes.length && last.isAtOrBefore(line, column);
    ) {
      last = decode(last, yield* this.#chunkAfter(last), Infinity).segment;
      checkpoints.push(last);
    }
    const start = checkpoints.findLast((checkpoint) => checkpoint.isAtOrBefore(line, column));
    if (!start) return undefined;
    // Once to see how many steps stay before the position, and again to stop there.
    const chunk = yield* this.#chunkAfter(start);
    const { stepsBefore } = decode(start, chunk, Infinity, line, column);
    const found = decode(start, chunk, stepsBefore).segment;
    const isOnLine = found.generatedLine === line && !found.isAtLineStart;
    return found.hasSource && (isOnLine || acrossLines) ? found : undefined;
  }

  *#chunkAfter({ next }: Segment): Task<Buffer> {
    const chunk = yield* this.bytes.read(next, next + CHECKPOINT_BYTES + LONGEST_SEGMENT_BYTES);
    if (chunk.length === 0 && next < this.bytes.length) throw new SyntaxError('Unexpected end of mappings');
    return chunk;
  }
}

/** Decodes up to the next checkpoint, and counts the steps that end at or before a position. */
function decode(
  start: Segment,
  chunk: Buffer,
  maxSteps: number,
  line = -1,
  column = -1,
): { segment: Segment; stepsBefore: number } {
  const segment = start.copy();
  const end = start.next + Math.min(chunk.length, CHECKPOINT_BYTES);
  let stepsBefore = 0;
  for (let step = 1; step <= maxSteps && segment.next < end; step++) {
    segment.advance(chunk, start.next);
    if (segment.isAtOrBefore(line, column)) stepsBefore = step;
  }
  return { segment, stepsBefore };
}
