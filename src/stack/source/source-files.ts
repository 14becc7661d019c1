import { BoundedMap } from '../../util/bounded-map';
import { clearTimeout, epochMs, now, setTimeout } from '../../util/runtime';
import type { Task } from '../../util/task';
import type { Position } from '../frame';
import { decodePercents, folderOf, isAbsolute, resolvePath, toPath } from '../paths';
import { type Bytes, CHUNK_BYTES, type FileBytes, fromBase64, openFile, rangeOf } from './bytes';
import { type MappedPosition, parseSourceMap, type SourceMap } from './source-map';
import { decodeText, type SourceText } from './source-text';

interface OpenFile {
  bytes: FileBytes | undefined;
  text?: SourceText;
  map?: { parsed: SourceMap; folder: string } | 'none';
}

const MAX_FILE_MB = 128;
const MAX_OPEN_FILES = 4;
const MAX_UNMAPPED_FILES = 5000;
const KEEP_OPEN_MS = 10_000;
const MAP_COMMENT = '//# sourceMappingURL=';
const MAX_URL_BYTES = 4096;
const TRAILING_LINES = 6;
const NEWLINE = 0x0a;
const PROCESS_STARTED_AT = epochMs() - now();

function* startOfLine(bytes: Bytes, lineEnd: number): Task<number> {
  for (let end = lineEnd; end > 0; end -= CHUNK_BYTES * 8) {
    const start = Math.max(0, end - CHUNK_BYTES * 8);
    const newline = (yield* bytes.read(start, end)).lastIndexOf(NEWLINE);
    if (newline >= 0) return start + newline + 1;
  }
  return 0;
}

/** What follows the file's source-map comment. An inline map can be megabytes long. */
function* mapReference(bytes: Bytes): Task<Bytes | undefined> {
  for (let line = 0, end = bytes.length; line < TRAILING_LINES && end > 0; line++) {
    const start = yield* startOfLine(bytes, end);
    const head = yield* bytes.read(start, start + MAP_COMMENT.length);
    if (head.toString('latin1') === MAP_COMMENT) return rangeOf(bytes, start + MAP_COMMENT.length, end);
    end = start - 1;
  }
  return undefined;
}

/** Source files and their maps. What was learned of the last few is kept briefly: one stack needs it often. */
export class SourceFiles {
  readonly #open = new BoundedMap<string, OpenFile>(MAX_OPEN_FILES);
  readonly #unmapped = new BoundedMap<string, true>(MAX_UNMAPPED_FILES);
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(private readonly explain: (message: string) => void) {}

  *text(path: string): Task<SourceText | undefined> {
    const file = yield* this.#file(path);
    try {
      return file.bytes && (file.text ??= yield* decodeText(file.bytes));
    } catch {
      return undefined;
    }
  }

  *changedSinceStart(path: string): Task<boolean> {
    return ((yield* this.#file(path)).bytes?.modifiedAt ?? 0) > PROCESS_STARTED_AT;
  }

  /** Where the map on disk says the position came from. The file is as the map spells it. */
  *original(position: Position): Task<(MappedPosition & { folder: string }) | undefined> {
    if (this.#unmapped.has(position.file)) return undefined;
    const file = yield* this.#file(position.file);
    try {
      file.map ??= yield* this.#loadMap(position.file, file.bytes);
      if (file.map !== 'none') {
        const { parsed, folder } = file.map;
        const mapped = yield* parsed.find(position.line, position.column);
        return mapped && { ...mapped, folder };
      }
    } catch {
      this.explain(`The source map of ${position.file} is corrupt; using the built file instead.`);
    }
    this.#unmapped.set(position.file, true);
    return undefined;
  }

  /** The original source that the map carries for a built position. */
  *embeddedText(built: Position): Task<SourceText | undefined> {
    try {
      const mapped = yield* this.original(built);
      return mapped && (yield* mapped.text());
    } catch {
      return undefined;
    }
  }

  close(): void {
    clearTimeout(this.#closeTimer);
    this.#open.clear();
  }

  *#file(path: string): Task<OpenFile> {
    yield;
    const file = this.#open.get(path) ?? { bytes: yield* this.#read(path) };
    // Re-inserted, so that a bundle outlives the small files read beside it.
    this.#open.delete(path);
    if (file.bytes) this.#open.set(path, file);
    clearTimeout(this.#closeTimer);
    this.#closeTimer = setTimeout(() => this.close(), KEEP_OPEN_MS).unref();
    return file;
  }

  *#read(path: string): Task<FileBytes | undefined> {
    const bytes = isAbsolute(path) ? yield* openFile(path) : undefined;
    if (!bytes || bytes.length <= MAX_FILE_MB * 2 ** 20) return bytes;
    this.explain(`${path} is over ${MAX_FILE_MB} MB and was not read.`);
    return undefined;
  }

  *#loadMap(path: string, bytes: Bytes | undefined): Task<NonNullable<OpenFile['map']>> {
    if (!bytes) return 'none';
    const reference = yield* mapReference(bytes);
    const url = reference ? (yield* reference.read(0, MAX_URL_BYTES)).toString().trimEnd() : '';
    if (reference && url.startsWith('data:')) {
      const inline = yield* fromBase64(rangeOf(reference, url.indexOf(',') + 1, reference.length));
      return { parsed: yield* parseSourceMap(inline), folder: folderOf(path) };
    }
    // Builds that upload their maps often strip the comment and leave the file.
    const mapPath = url ? resolvePath(folderOf(path), toPath(decodePercents(url))) : `${path}.map`;
    const map = yield* this.#read(mapPath);
    return map ? { parsed: yield* parseSourceMap(map), folder: folderOf(mapPath) } : 'none';
  }
}
