import { BoundedMap } from '../../util/bounded-map';
import { clearTimeout, epochMs, now, setTimeout } from '../../util/runtime';
import { type FileContent, MAX_FILE_BYTES, type Task } from '../../util/task';
import type { Position } from '../frame';
import { decodePercents, folderOf, isAbsolute, resolvePath, toPath } from '../paths';
import { type MappedPosition, parseSourceMap, type SourceMap } from './source-map';
import { CHUNK_BYTES, decodeUtf8, SourceText } from './source-text';

interface OpenFile {
  content: FileContent | undefined;
  text?: SourceText;
  map?: { parsed: SourceMap; folder: string } | 'none';
}

const MAX_OPEN_FILES = 4;
const MAX_UNMAPPED_FILES = 5000;
const KEEP_OPEN_MS = 10_000;
const MAP_COMMENT = '//# sourceMappingURL=';
const TRAILING_LINES = 6;
const NEWLINE = 0x0a;
const PROCESS_STARTED_AT = epochMs() - now();

/** What follows the file's source-map comment. An inline map can be megabytes long. */
function mapReference(bytes: Buffer): Buffer | undefined {
  let end = bytes.length;
  for (let line = 0; line < TRAILING_LINES && end > 0; line++) {
    const start = bytes.lastIndexOf(NEWLINE, end - 1) + 1;
    if (bytes.toString('latin1', start, start + MAP_COMMENT.length) === MAP_COMMENT) {
      return bytes.subarray(start + MAP_COMMENT.length, end);
    }
    end = start - 1;
  }
  return undefined;
}

function* decodeDataUrl(url: Buffer): Task<Buffer> {
  const data = url.subarray(url.indexOf(',') + 1);
  const decoded = Buffer.allocUnsafeSlow(data.length);
  let length = 0;
  for (let start = 0; start < data.length; start += CHUNK_BYTES) {
    length += decoded.write(data.toString('latin1', start, start + CHUNK_BYTES), length, 'base64');
    yield;
  }
  return decoded.subarray(0, length);
}

/** Source files and their maps. The last few stay in memory briefly, since one stack needs them often. */
export class SourceFiles {
  readonly #open = new BoundedMap<string, OpenFile>(MAX_OPEN_FILES);
  readonly #unmapped = new BoundedMap<string, true>(MAX_UNMAPPED_FILES);
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(private readonly explain: (message: string) => void) {}

  *text(path: string): Task<SourceText | undefined> {
    const file = yield* this.#file(path);
    return file.content && (file.text ??= yield* SourceText.from(decodeUtf8(file.content.bytes)));
  }

  *changedSinceStart(path: string): Task<boolean> {
    return ((yield* this.#file(path)).content?.modifiedAt ?? 0) > PROCESS_STARTED_AT;
  }

  /** Where the map on disk says the position came from. The file is as the map spells it. */
  *original(position: Position): Task<(MappedPosition & { folder: string }) | undefined> {
    if (this.#unmapped.has(position.file)) return undefined;
    const file = yield* this.#file(position.file);
    try {
      file.map ??= yield* this.#loadMap(position.file, file.content?.bytes);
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
    let file = this.#open.get(path);
    file ??= { content: yield* this.#read(path) };
    // Re-inserted, so that a bundle outlives the small files read beside it.
    this.#open.delete(path);
    if (file.content) this.#open.set(path, file);
    clearTimeout(this.#closeTimer);
    this.#closeTimer = setTimeout(() => this.close(), KEEP_OPEN_MS).unref();
    return file;
  }

  *#read(path: string): Task<FileContent | undefined> {
    const content = isAbsolute(path) ? yield path : undefined;
    if (content === 'too large') this.explain(`${path} is over ${MAX_FILE_BYTES >> 20} MB and was not read.`);
    return typeof content === 'object' ? content : undefined;
  }

  *#loadMap(path: string, bytes: Buffer | undefined): Task<NonNullable<OpenFile['map']>> {
    if (!bytes) return 'none';
    const reference = mapReference(bytes);
    if (reference?.toString('latin1', 0, 5) === 'data:') {
      return { parsed: yield* parseSourceMap(yield* decodeDataUrl(reference)), folder: folderOf(path) };
    }
    // Builds that upload their maps often strip the comment and leave the file.
    const name = reference?.toString('utf8', 0, 4096).trim();
    const mapPath = name ? resolvePath(folderOf(path), toPath(decodePercents(name))) : `${path}.map`;
    const map = yield* this.#read(mapPath);
    return map ? { parsed: yield* parseSourceMap(map.bytes), folder: folderOf(mapPath) } : 'none';
  }
}
