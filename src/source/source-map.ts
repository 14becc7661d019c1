import type { Task } from '../util/task';
import type { Position } from './position';
import { type Bytes, rangeOf } from './bytes';
import { elementsOf, type JsonValue, membersOf, smallValue, textOfString } from './json-spans';
import { Mappings } from './mappings';
import type { SourceText } from './source-text';

export interface MappedPosition extends Position {
  /** The original source, where the map carries it. */
  text(): Task<SourceText | undefined>;
  /** The identifier that stood there, where the map has it. */
  name(): Task<string | undefined>;
}

export interface SourceMap {
  /** Node reads no sections, and puts no slash after a `sourceRoot` that lacks one. */
  readsAsInNode: boolean;
  /** `acrossLines` takes an earlier line's last mapping for want of another, as Node does. */
  find(line: number, column: number, options?: { acrossLines: boolean }): Task<MappedPosition | undefined>;
}

type Members = Map<unknown, JsonValue | undefined>;

function* plainMap(members: Members): Task<SourceMap> {
  const encoded = members.get('mappings');
  if (!encoded?.isString) throw new SyntaxError('No mappings');
  const mappings = new Mappings(rangeOf(encoded, 1, encoded.length - 1));
  const sources = yield* elementsOf(members.get('sources'));
  const root = yield* smallValue(members.get('sourceRoot'));
  const prefix = typeof root === 'string' && root ? root.replace(/\/?$/, '/') : '';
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
      const name = (): Task<string | undefined> => nameOf(segment.hasName ? segment.name : -1);
      return { file: prefix + source, line: segment.line + 1, column: segment.column + 1, text, name };
    },
  };
}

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
  const members = yield* membersOf(bytes);
  return yield* members.has('sections') ? indexMap(members) : plainMap(members);
}
