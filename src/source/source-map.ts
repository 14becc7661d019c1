import type { Task } from '../util/task';
import { type Bytes, rangeOf } from './bytes';
import { elementsOf, type JsonValue, membersOf, smallValue, textOfString } from './json-spans';
import { Mappings } from './mappings';
import type { Position } from './position';
import type { SourceText } from './source-text';

export interface MappedPosition extends Position {
  /** The map's `ignoreList` marks the source as third-party or generated code. */
  isIgnored: boolean;
  /** The original source, where the map carries it. */
  text(): Task<SourceText | undefined>;
  /** The identifier that stood there, where the map has it. */
  name(): Task<string | undefined>;
}

export interface SourceMap {
  /**
   * Whether `--enable-source-maps` gives the same answers. Node reads neither sections nor a guard line, and
   * puts no slash after a `sourceRoot` that lacks one.
   */
  readsAsInNode: boolean;
  /** With `acrossLines`, a position with no mapping on its line gets the last one above it, as in Node. */
  find(line: number, column: number, options?: { acrossLines: boolean }): Task<MappedPosition | undefined>;
}

type Members = Map<unknown, JsonValue | undefined>;

// Servers put this line before JSON so that another site cannot run it as a script.
const GUARD_LINE = /^\)\]\}'[^\n\r{]*/;
const MAX_GUARD_BYTES = 256;

function* plainMap(members: Members): Task<SourceMap> {
  const encoded = members.get('mappings');
  if (!encoded?.isString) throw new SyntaxError('No mappings');
  const mappings = new Mappings(rangeOf(encoded, 1, encoded.length - 1));
  const sources = yield* elementsOf(members.get('sources'));
  const root = yield* smallValue(members.get('sourceRoot'));
  const prefix = typeof root === 'string' && root ? root.replace(/\/?$/, '/') : '';
  const ignored = new Set<unknown>();
  for (const index of yield* elementsOf(members.get('ignoreList') ?? members.get('x_google_ignoreList')))
    ignored.add(yield* smallValue(index));
  let contents: JsonValue[] | undefined;
  let names: JsonValue[] | undefined;

  function* textOf(source: number): Task<SourceText | undefined> {
    contents ??= yield* elementsOf(members.get('sourcesContent'));
    const content = contents[source];
    return content?.isString ? yield* textOfString(content) : undefined;
  }

  function* nameOf(index: number): Task<string | undefined> {
    names ??= yield* elementsOf(members.get('names'));
    const name = yield* smallValue(names[index]);
    return typeof name === 'string' ? name : undefined;
  }

  return {
    readsAsInNode: prefix === (root ?? ''),
    *find(line, column, options) {
      const segment = yield* mappings.find(line - 1, column - 1, options?.acrossLines ?? false);
      const source = segment && (yield* smallValue(sources[segment.source]));
      if (!segment || typeof source !== 'string') return undefined;
      const text = (): Task<SourceText | undefined> => textOf(segment.source);
      const name = (): Task<string | undefined> => nameOf(segment.fields >= 5 ? segment.name : -1);
      const position = { file: prefix + source, line: segment.line + 1, column: segment.column + 1 };
      return { ...position, isIgnored: ignored.has(segment.source), text, name };
    },
  };
}

/** A map made of `sections`, each a map of its own for one part of the built file. */
function* indexMap(members: Members): Task<SourceMap> {
  const sections: { line: number; column: number; bytes: Bytes | undefined; map?: SourceMap }[] = [];
  for (const bytes of yield* elementsOf(members.get('sections'))) {
    const section = yield* membersOf(bytes);
    const { line, column } = (yield* smallValue(section.get('offset'))) as { line: number; column: number };
    sections.push({ line, column, bytes: section.get('map') });
  }
  return {
    readsAsInNode: false,
    *find(line, column) {
      const section = sections.findLast(
        (start) => start.line < line - 1 || (start.line === line - 1 && start.column < column),
      );
      if (!section) return undefined;
      section.map ??= yield* parseSourceMap(section.bytes);
      const isFirstLine = line - 1 === section.line;
      return yield* section.map.find(line - section.line, isFirstLine ? column - section.column : column);
    },
  };
}

/** Throws on a corrupt map, here or in a later `find`. */
export function* parseSourceMap(bytes: Bytes | undefined): Task<SourceMap> {
  const guard = bytes && GUARD_LINE.exec((yield* bytes.read(0, MAX_GUARD_BYTES)).toString('latin1'));
  const members = yield* membersOf(guard ? rangeOf(bytes, guard[0].length, bytes.length) : bytes);
  const map = yield* members.has('sections') ? indexMap(members) : plainMap(members);
  return guard ? { ...map, readsAsInNode: false } : map;
}
