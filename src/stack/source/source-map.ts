import type { Task } from '../../util/task';
import type { Position } from '../frame';
import { elementsOf, isString, membersOf, piecesOfString, smallValue } from './json-spans';
import { Mappings } from './mappings';
import { SourceText } from './source-text';

export interface MappedPosition extends Position {
  /** The original source, where the map carries it. */
  text(): Task<SourceText | undefined>;
}

export interface SourceMap {
  find(line: number, column: number): Task<MappedPosition | undefined>;
}

type Members = Map<unknown, Buffer | undefined>;

function* plainMap(members: Members): Task<SourceMap> {
  const encoded = members.get('mappings');
  if (!isString(encoded)) throw new SyntaxError('No mappings');
  const mappings = new Mappings(encoded.subarray(1, -1));
  const sources = yield* elementsOf(members.get('sources'));
  const root = smallValue(members.get('sourceRoot'));
  const prefix = typeof root === 'string' && root ? root.replace(/\/?$/, '/') : '';
  let contents: Buffer[] | undefined;

  function* textOf(source: number): Task<SourceText | undefined> {
    contents ??= yield* elementsOf(members.get('sourcesContent'));
    const content = contents[source];
    return isString(content) ? yield* SourceText.from(piecesOfString(content)) : undefined;
  }

  return {
    *find(line, column) {
      const segment = yield* mappings.find(line - 1, column - 1);
      const source = segment && smallValue(sources[segment.source]);
      if (!segment || typeof source !== 'string') return undefined;
      const text = (): Task<SourceText | undefined> => textOf(segment.source);
      return { file: prefix + source, line: segment.line + 1, column: segment.column + 1, text };
    },
  };
}

function* indexMap(members: Members): Task<SourceMap> {
  const sections: { line: number; column: number; bytes: Buffer | undefined; map?: SourceMap }[] = [];
  for (const bytes of yield* elementsOf(members.get('sections'))) {
    const section = yield* membersOf(bytes);
    const { line, column } = smallValue(section.get('offset')) as { line: number; column: number };
    sections.push({ line, column, bytes: section.get('map') });
    yield;
  }
  return {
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
export function* parseSourceMap(bytes: Buffer | undefined): Task<SourceMap> {
  const members = yield* membersOf(bytes);
  return yield* members.has('sections') ? indexMap(members) : plainMap(members);
}
