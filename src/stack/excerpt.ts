import { BoundedMap } from '../util/bounded-map';
import type { Task } from '../util/task';
import { plainText } from '../util/text';
import { identifyByPosition, identifyByText } from './fingerprint';
import { type Position, positionKey } from './frame';
import type { Origin } from './origin';
import type { SourceFiles } from './source/source-files';
import type { SourceText } from './source/source-text';

export interface Excerpt {
  identity: string;
  sourceLine?: string;
  declaredName?: string;
}

const MAX_SITES = 10_000;
const SOURCE_LINE_CHARS = 160;
const MINIFIED_COLUMN = 500;
const CALL_START = /^(?:\W?(?:await|return|new|yield)\b|[^\w$][\w$#]*\s*(?:\?\.)?[(<`]|.\()/s;
const DECLARATION = /^(?:async\s+)?(?:function\b\s*\*?\s*)?(?!function\b|async\b)([\w$]+)\s*[(<]/;

function lineAround(source: SourceText, offset: number): string {
  const breaks = /[\r\n\u2028\u2029]/;
  const before =
    source
      .slice(offset - SOURCE_LINE_CHARS / 2, offset)
      .split(breaks)
      .at(-1) ?? '';
  const after = source.slice(offset, offset + SOURCE_LINE_CHARS).split(breaks, 1)[0] ?? '';
  return plainText((before + after).replaceAll('\t', ' ').trim(), SOURCE_LINE_CHARS);
}

/** What the best available source says at a position. Each position is read once. */
export class Excerpts {
  readonly #excerpts = new BoundedMap<string, Excerpt>(MAX_SITES);

  constructor(private readonly files: SourceFiles) {}

  *at(origin: Origin, isCall: boolean): Task<Excerpt> {
    const key = positionKey(origin);
    let excerpt = this.#excerpts.get(key);
    if (!excerpt) this.#excerpts.set(key, (excerpt = yield* this.#readExcerpt(origin, isCall)));
    return excerpt;
  }

  *#readExcerpt(origin: Origin, isCall: boolean): Task<Excerpt> {
    const { built } = origin;
    const embedded = built && (yield* this.files.embeddedText(built));
    const excerpt = embedded ? yield* this.#cut(embedded, origin) : yield* this.#cutFromDisk(origin, isCall);
    if (excerpt) return excerpt;
    // Without the original, readable built code still holds steadier than a line number.
    const fromBuilt = built && built.column < MINIFIED_COLUMN && (yield* this.#cutFromDisk(built, isCall));
    return fromBuilt || { identity: identifyByPosition(origin.line, origin.column) };
  }

  *#cutFromDisk(position: Position, isCall: boolean): Task<Excerpt | undefined> {
    const source = yield* this.files.text(position.file);
    if (!source) return undefined;
    // A file replaced under a running process may hold anything at that position.
    if (isCall && (yield* this.files.changedSinceStart(position.file))) {
      const offset = source.offsetOf(position.line, position.column) ?? 0;
      const around = (offset === 0 ? '\n' : '') + source.slice(offset - 1, offset + SOURCE_LINE_CHARS);
      if (!CALL_START.test(around)) return undefined;
    }
    return yield* this.#cut(source, position);
  }

  *#cut(source: SourceText, { line, column }: Position): Task<Excerpt | undefined> {
    const offset = source.offsetOf(line, column);
    if (offset === undefined) return undefined;
    return {
      identity: yield* identifyByText(source, offset),
      sourceLine: lineAround(source, offset),
      declaredName: DECLARATION.exec(source.slice(offset, offset + SOURCE_LINE_CHARS))?.[1],
    };
  }
}
