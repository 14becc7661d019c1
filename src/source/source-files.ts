import { BoundedMap } from '../util/bounded-map';
import { decodePercents, folderOf, isAbsolute, resolvePath, toPath } from '../util/paths';
import { epochMs, now, setTimeout } from '../util/runtime';
import type { Task } from '../util/task';
import {
  type Bytes,
  CHUNK_BYTES,
  type FileBytes,
  fromBase64,
  fromPercents,
  openFile,
  rangeOf,
} from './bytes';
import type { Position } from './position';
import { type MappedPosition, parseSourceMap, type SourceMap } from './source-map';
import { decodeText, positionAt, type SourceText } from './source-text';

export interface LoadedMap {
  parsed: SourceMap;
  /** Relative sources count from here. */
  folder: string;
  /** The script's own comment leads to this map in a way that Node follows too. */
  isNamedByScript: boolean;
  /** It was written since the process started, and so may be another build's. */
  isChanged: boolean;
}

interface OpenFile {
  bytes: FileBytes | undefined;
  text?: SourceText;
  map?: LoadedMap;
  /** The last offset at which the file was found to be the running code. */
  agreesUpTo?: number;
}

// A larger file is not read, so its call sites are known by line and column.
const MAX_FILE_MB = 128;
const MAX_OPEN_FILES = 4;
const MAX_UNMAPPED_FILES = 5000;
const KEEP_OPEN_MS = 10_000;
const MAP_COMMENT = '//# sourceMappingURL=';
const REMOTE_URL = /^(?:https?:)?\/\//i;
const MAX_URL_BYTES = 4096;
const TRAILING_LINES = 6;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');
const NEWLINE = 0x0a;
const PROCESS_STARTED_AT = epochMs() - now();

const isChanged = (bytes: FileBytes | undefined): boolean => (bytes?.modifiedAt ?? 0) > PROCESS_STARTED_AT;

function* startOfLine(bytes: Bytes, lineEnd: number): Task<number> {
  for (let end = lineEnd; end > 0; end -= CHUNK_BYTES * 8) {
    const start = Math.max(0, end - CHUNK_BYTES * 8);
    const newline = (yield* bytes.read(start, end)).lastIndexOf(NEWLINE);
    if (newline >= 0) return start + newline + 1;
  }
  return 0;
}

/** The URL in the file's `sourceMappingURL` comment, left unread: an inline map can be megabytes long. */
function* mapReference(bytes: Bytes): Task<Bytes | undefined> {
  for (let line = 0, end = bytes.length; line < TRAILING_LINES && end > 0; line++) {
    const start = yield* startOfLine(bytes, end);
    const head = yield* bytes.read(start, start + MAP_COMMENT.length);
    if (head.toString('latin1') === MAP_COMMENT) return rangeOf(bytes, start + MAP_COMMENT.length, end);
    end = start - 1;
  }
  return undefined;
}

/** Reads source files and their maps. The last few stay cached briefly, as a stack's frames share files. */
export class SourceFiles {
  readonly #open = new BoundedMap<string, OpenFile>(MAX_OPEN_FILES);
  readonly #unmapped = new BoundedMap<string, true>(MAX_UNMAPPED_FILES);
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(private readonly explain: (message: string) => void) {}

  *text(path: string): Task<SourceText | undefined> {
    const file = yield* this.#file(path);
    try {
      if (file.bytes) file.text ??= yield* decodeText(file.bytes);
      return file.text;
    } catch {
      return undefined;
    }
  }

  *sizeOf(path: string): Task<number> {
    return (yield* this.#file(path)).bytes?.length ?? 0;
  }

  *changedSinceStart(path: string): Task<boolean> {
    return isChanged((yield* this.#file(path)).bytes);
  }

  /** Whether the file was put in place since the process started, whatever time of modification it was given. */
  *replacedSinceStart(path: string): Task<boolean> {
    return ((yield* this.#file(path)).bytes?.replacedAt ?? 0) > PROCESS_STARTED_AT;
  }

  /**
   * Whether the file on disk is the code that V8 runs, judged by one position and V8's character offset for
   * it. False where a deploy has replaced the file, or a loader transformed it in memory.
   */
  *isAsRunning({ file: path, line, column }: Position, runningOffset: number): Task<boolean> {
    const file = yield* this.#file(path);
    if (!file.bytes) return false;
    try {
      // A file that agrees up to one offset is taken to agree before it too.
      if (runningOffset <= (file.agreesUpTo ?? -1)) return true;
      // Node drops a byte order mark from an ES module, and leaves it in a CommonJS one.
      const hasMark = (yield* file.bytes.read(0, BYTE_ORDER_MARK.length)).equals(BYTE_ORDER_MARK);
      const readings: Bytes[] = [file.bytes];
      if (hasMark) readings.push(rangeOf(file.bytes, BYTE_ORDER_MARK.length, file.bytes.length));
      for (const bytes of readings) {
        const onDisk = yield* positionAt(bytes, runningOffset);
        if (onDisk?.line !== line || onDisk.column !== column) continue;
        file.agreesUpTo = runningOffset;
        return true;
      }
      return false;
    } catch {
      return false;
    }
  }

  *hasMapComment(path: string): Task<boolean> {
    const { bytes } = yield* this.#file(path);
    try {
      return bytes !== undefined && (yield* mapReference(bytes)) !== undefined;
    } catch {
      return false;
    }
  }

  *map(path: string): Task<LoadedMap | undefined> {
    if (this.#unmapped.has(path)) return undefined;
    const file = yield* this.#file(path);
    try {
      file.map ??= yield* this.#loadMap(path, file.bytes);
    } catch {
      return this.#giveUpMap(path);
    }
    if (!file.map) this.#unmapped.set(path, true);
    return file.map;
  }

  /** Where the map on disk says the position came from. Its `file` is the map's own text, unresolved. */
  *original({ file, line, column }: Position): Task<(MappedPosition & { folder: string }) | undefined> {
    const map = yield* this.map(file);
    try {
      const mapped = map && (yield* map.parsed.find(line, column));
      return mapped && { ...mapped, folder: map.folder };
    } catch {
      return this.#giveUpMap(file);
    }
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

  /** The identifier that the map has for a built position. */
  *originalName(built: Position): Task<string | undefined> {
    try {
      const mapped = yield* this.original(built);
      return mapped && (yield* mapped.name());
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.#closeTimer?.close();
    this.#open.clear();
  }

  #giveUpMap(path: string): undefined {
    this.explain(`The source map of ${path} is corrupt; using the built file instead.`);
    this.#unmapped.set(path, true);
  }

  *#file(path: string): Task<OpenFile> {
    yield;
    const file = this.#open.get(path) ?? { bytes: yield* this.#read(path) };
    // The cache drops its oldest entry. Re-inserting keeps a bundle that is in constant use from being that.
    this.#open.delete(path);
    if (file.bytes) this.#open.set(path, file);
    this.#closeTimer?.close();
    this.#closeTimer = setTimeout(() => this.close(), KEEP_OPEN_MS).unref();
    return file;
  }

  *#read(path: string): Task<FileBytes | undefined> {
    const bytes = isAbsolute(path) ? yield* openFile(path) : undefined;
    if (!bytes || bytes.length <= MAX_FILE_MB * 2 ** 20) return bytes;
    this.explain(`${path} is over ${MAX_FILE_MB} MB and was not read.`);
    return undefined;
  }

  *#loadMap(path: string, bytes: FileBytes | undefined): Task<LoadedMap | undefined> {
    if (!bytes) return undefined;
    const reference = yield* mapReference(bytes);
    const url = reference ? (yield* reference.read(0, MAX_URL_BYTES)).toString().trimEnd() : '';
    if (reference && url.startsWith('data:')) {
      const isBase64 = /^[^,]*;base64,/i.test(url);
      const data = rangeOf(reference, url.indexOf(',') + 1, reference.length);
      const inline = yield* isBase64 ? fromBase64(data) : fromPercents(data);
      return {
        parsed: yield* parseSourceMap(inline),
        folder: folderOf(path),
        isNamedByScript: isBase64,
        isChanged: isChanged(bytes),
      };
    }
    // A remote map is never fetched. A `?` or `#` may be part of the file's name, or start a query.
    const names = url && !REMOTE_URL.test(url) ? [url, url.replace(/[?#].*/s, '')] : [];
    const named = names.map((name) => resolvePath(folderOf(path), toPath(decodePercents(name))));
    // Builds that upload their maps often strip or rewrite the comment, and leave the file.
    for (const mapPath of new Set([...named, `${path}.map`])) {
      const map = yield* this.#read(mapPath);
      if (!map) continue;
      const isNamedByScript = named.includes(mapPath);
      return {
        parsed: yield* parseSourceMap(map),
        folder: folderOf(mapPath),
        isNamedByScript,
        isChanged: isChanged(map),
      };
    }
    return undefined;
  }
}
