import type { Position } from '../../source/position';
import type { SourceFiles } from '../../source/source-files';
import { LINE_BREAK, type SourceText } from '../../source/source-text';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { identifyByPosition, identifyByText } from './fingerprint';
import { declaredNameIn } from './function-name';
import type { Origin } from './origin';

export interface Excerpt {
  /** The fingerprint's last entry: a hash of the code here or, with no source, its line and column. */
  identity: string;
  sourceLine?: string;
}

const SOURCE_LINE_CHARS = 160;
const MINIFIED_COLUMN = 500;
// The ways in which a call can begin, with the one character before it.
const CALL_START = /^(?:\W?(?:await|return|new|yield)\b|[^\w$][\w$#]*\s*(?:\?\.)?[(<`]|.\()/s;
// The same for a function, an arrow function, a method and a class.
const FUNCTION_START =
  /^[^\w$](?:(?:async|get|set|static)\s*)*(?:function\b|class\b|[(<[*]|[\w$#]+\s*(?:=>|[(<]))/s;

function lineAround(source: SourceText, offset: number): string {
  const before =
    source
      .slice(offset - SOURCE_LINE_CHARS / 2, offset)
      .split(LINE_BREAK)
      .at(-1) ?? '';
  const after = source.slice(offset, offset + SOURCE_LINE_CHARS).split(LINE_BREAK, 1)[0] ?? '';
  return plainText((before + after).replaceAll('\t', ' ').trim(), SOURCE_LINE_CHARS);
}

/** What stands at an origin. `name` is V8's for a function, where no minifier can have changed it. */
export type Expected = { kind: 'call' } | { kind: 'function'; name?: string | undefined } | { kind: 'any' };

/** Reads the code at an origin from the source map's copy, or else the file on disk, or else the built file. */
export function* excerptAt(files: SourceFiles, origin: Origin, expected: Expected): Task<Excerpt> {
  const { built } = origin;
  const byPosition = { identity: identifyByPosition(origin.line, origin.column) };
  if (origin.isOutdated || origin.isTemplate) return byPosition;
  const embedded = built && (yield* files.embeddedText(built));
  const excerpt = embedded
    ? yield* cut(embedded, origin, (yield* files.map(built.file))?.isChanged ? expected : undefined)
    : yield* cutFromDisk(files, origin, expected);
  if (excerpt) return excerpt;
  // Built code that is not minified survives edits elsewhere in the file, which a line number does not.
  const fromBuilt = built && built.column < MINIFIED_COLUMN && (yield* cutFromDisk(files, built, expected));
  return fromBuilt || byPosition;
}

function* cutFromDisk(files: SourceFiles, position: Position, expected: Expected): Task<Excerpt | undefined> {
  const source = yield* files.text(position.file);
  const isChanged = yield* files.changedSinceStart(position.file);
  return source && (yield* cut(source, position, isChanged ? expected : undefined));
}

function standsAt(source: SourceText, offset: number, expected: Expected): boolean {
  const around = (offset === 0 ? '\n' : '') + source.slice(offset - 1, offset + SOURCE_LINE_CHARS);
  if (expected.kind !== 'function') return expected.kind === 'any' || CALL_START.test(around);
  const declaredName = declaredNameIn(around.slice(1));
  return (
    FUNCTION_START.test(around) && (!declaredName || !expected.name || expected.name.endsWith(declaredName))
  );
}

/** Text that has changed since the process started is trusted only if what is `expected` still stands there. */
function* cut(
  source: SourceText,
  { line, column }: Position,
  expected?: Expected,
): Task<Excerpt | undefined> {
  const offset = source.offsetOf(line, column);
  if (offset === undefined || (expected && !standsAt(source, offset, expected))) return undefined;
  return {
    identity: yield* identifyByText(source, offset),
    sourceLine: lineAround(source, offset),
  };
}
