// Looks up positions in a source map's `mappings`, a few kilobytes at a time. Source-map libraries decode
// them all in one go, which holds the event loop for a second on a large bundle.
import type { Task } from '../util/task';
import type { Bytes } from './bytes';

const BLOCK_BYTES = 8 * 1024;
const LONGEST_SEGMENT_BYTES = 64;
const COMMA = 0x2c;
const SEMICOLON = 0x3b;
const DIGITS = new Int8Array(256).fill(-1);
[...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'].forEach((char, value) => {
  DIGITS[char.charCodeAt(0)] = value;
});

/** A line and column of the built file as one number, so that positions compare with `<`. */
const placeOf = (line: number, column: number): number => line * 2 ** 28 + column;

/** A decoder state: one segment, with everything counted from 0, and the byte after it. */
class Segment {
  next = 0;
  generatedLine = 0;
  generatedColumn = 0;
  /** 0 after a line separator, 1 for code with no source, 4 with a source, 5 with a name as well. */
  fields = 0;
  source = 0;
  line = 0;
  column = 0;
  name = 0;

  copy(): Segment {
    return Object.assign(new Segment(), this);
  }

  get place(): number {
    return placeOf(this.generatedLine, this.generatedColumn);
  }

  /** Moves over one segment, or one line separator. `chunk` starts at byte `base`. */
  advance(chunk: Buffer, base: number): void {
    let index = this.next - base;
    let fields = 0;
    if (chunk[index] === SEMICOLON) {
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
        value = 0;
        shift = 0;
      }
    }
    this.fields = fields;
    this.next = base + index;
  }
}

/** A stretch of `mappings`: the decoder's state at each end, and the range of its segments' places. */
interface Block {
  start: Segment;
  end: Segment;
  lowest: number;
  highest: number;
}

/** Decodes only as far as the line asked for, and keeps one `Block` for each stretch, not its segments. */
export class Mappings {
  readonly #blocks: Block[] = [];

  constructor(private readonly bytes: Bytes) {}

  /** The nearest segment at or before the position, on its line unless `acrossLines`. */
  *find(line: number, column: number, acrossLines: boolean): Task<Segment | undefined> {
    // A line's segments may come in any order, so the whole line has to be seen.
    for (let count = this.#blocks.length; ; count++) {
      const start = this.#blocks[count - 1]?.end ?? new Segment();
      if (start.next >= this.bytes.length || start.generatedLine > line) break;
      this.#blocks[count] = decode(start, yield* this.#chunkAfter(start));
    }
    const target = placeOf(line, column);
    let found: Segment | undefined;
    for (const { start, lowest, highest } of this.#blocks.toReversed()) {
      if (lowest > target || (found && highest <= found.place)) continue;
      // Once to count the steps to the block's nearest segment, and again to stop there.
      const chunk = yield* this.#chunkAfter(start);
      const nearest = decode(start, chunk, target, decode(start, chunk, target).stepsToHighest).end;
      if (!found || nearest.place > found.place) found = nearest;
    }
    return found && found.fields >= 4 && (acrossLines || found.generatedLine === line) ? found : undefined;
  }

  *#chunkAfter({ next }: Segment): Task<Buffer> {
    const chunk = yield* this.bytes.read(next, next + BLOCK_BYTES + LONGEST_SEGMENT_BYTES);
    if (chunk.length === 0 && next < this.bytes.length) throw new SyntaxError('Unexpected end of mappings');
    return chunk;
  }
}

/** Decodes one block. Segments that lie past the place `limit` are left out of its range. */
function decode(
  start: Segment,
  chunk: Buffer,
  limit = Infinity,
  maxSteps = Infinity,
): Block & { stepsToHighest: number } {
  const end = start.copy();
  const endByte = start.next + Math.min(chunk.length, BLOCK_BYTES);
  let lowest = Infinity;
  let highest = -Infinity;
  let stepsToHighest = 0;
  for (let step = 1; step <= maxSteps && end.next < endByte; step++) {
    end.advance(chunk, start.next);
    const { place } = end;
    if (end.fields === 0 || place > limit) continue;
    lowest = Math.min(lowest, place);
    highest = Math.max(highest, place);
    if (place === highest) stepsToHighest = step;
  }
  return { start, end, lowest, highest, stepsToHighest };
}
