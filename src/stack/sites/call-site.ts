import { unmappedOutputAt } from '../../source/build-output';
import { openFile } from '../../source/bytes';
import { smallValue } from '../../source/json-spans';
import { SourceFiles } from '../../source/source-files';
import { BoundedMap } from '../../util/bounded-map';
import { folderOf, foldersUpFrom, isAbsolute, isInside, relativePath } from '../../util/paths';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { type FrameTexts, TEXTS_FROM_FORMATTER } from '../capture/frame-texts';
import { parseFrame } from '../capture/parse';
import { isKept, isNamelessEval } from '../code-owner';
import { type Frame, isTopLevel, positionKey } from '../frame';
import { type Expected, excerptAt } from './excerpt';
import { type Cause, fingerprintOf, TOP_LEVEL_IDENTITY } from './fingerprint';
import { originalNameOf } from './function-name';
import { type Origin, Origins } from './origin';

/** The place that a detection is charged to. */
export interface CallSite {
  /** Relative to the app's root, or starting with the name of its package. Never empty. */
  file: string;
  line: number;
  column: number;
  function?: string;
  sourceLine?: string;
  /**
   * Set when `file` is evidently build output and no source map was found for it. The position is then not
   * one in your sources, and the next build may start a new issue. Never set for a dependency.
   */
  isUnmapped?: true;
}

interface Identified {
  callSite: CallSite;
  fingerprint: string[];
  isInBundle: boolean;
  /** The line is not one of the file's. */
  approximate: boolean;
  origin: Origin;
}

// The caches forget their oldest entries, which are read again when needed.
const MAX_SITES = 10_000;
const MAX_FILES = 5000;

interface Manifest {
  name?: unknown;
  dependencies?: object;
  optionalDependencies?: object;
}

/** Empty where the folder has no usable package.json. */
function* manifestIn(folder: string): Task<Manifest> {
  try {
    return (yield* smallValue(yield* openFile(`${folder}/package.json`))) ?? {};
  } catch {
    return {};
  }
}

/** Turns frames into call sites and fingerprints, reading each site's source once. */
export class CallSites {
  readonly origins: Origins;
  readonly #files: SourceFiles;
  readonly #sites: BoundedMap<string, Identified>;
  readonly #names: BoundedMap<string, string>;
  readonly #dependencies = new BoundedMap<string, ReadonlySet<unknown>>(MAX_FILES);

  constructor(
    private readonly appRoot: string,
    explain: (message: string) => void,
    frameTexts: FrameTexts = TEXTS_FROM_FORMATTER,
  ) {
    this.#files = new SourceFiles(explain);
    const onFull = (): void =>
      explain('A cache of call sites is full; the oldest will be read again when needed.');
    this.#sites = new BoundedMap(MAX_SITES, onFull);
    this.#names = new BoundedMap(MAX_FILES, onFull);
    this.origins = new Origins(appRoot, this.#files, frameTexts, onFull);
  }

  /** A call's fingerprint comes from the call's source text, a stall's from the start of the frame's function. */
  *siteOf(cause: Cause, frame: Frame): Task<Identified> {
    const key = `${cause} ${positionKey(frame)}`;
    const site = this.#sites.get(key) ?? (yield* this.#identify(cause, frame));
    this.#sites.set(key, site);
    return site;
  }

  *#identify(cause: Cause, frame: Frame): Task<Identified> {
    const found = yield* this.origins.ofFrame(frame);
    // A dependency's frames are not checked as they are placed, since that would read each of their files.
    const outdated = found.role !== 'app' &&
      !found.built &&
      (yield* this.origins.isOutdated(frame)) && { isOutdated: true };
    const origin = { ...found, ...outdated };
    let expected: Expected = { kind: cause === 'stall' ? 'any' : 'call' };
    const here = yield* excerptAt(this.#files, origin, expected);
    let anchor = origin;
    let excerpt = here;
    const isWholeFile = cause === 'stall' && isTopLevel(frame);
    if (cause === 'stall' && !isWholeFile) {
      anchor = { ...(yield* this.origins.ofFunction(frame)), ...outdated };
      if (frame.functionLine)
        expected = { kind: 'function', name: anchor.built ? undefined : frame.functionName };
      excerpt = yield* excerptAt(this.#files, anchor, expected);
    }
    const { firstMapped } = anchor;
    if (firstMapped) excerpt = yield* excerptAt(this.#files, firstMapped, expected);
    const identity = isWholeFile ? TOP_LEVEL_IDENTITY : excerpt.identity;
    const fingerprint = fingerprintOf(cause, yield* this.nameOf(firstMapped ?? anchor), identity);

    const { line, column } = origin;
    const file = plainText(yield* this.nameOf(origin));
    const callSite: CallSite = {
      file,
      line,
      column,
      function:
        (origin.built ? yield* this.functionNameOf(frame) : plainText(frame.functionName)) || undefined,
      sourceLine: here.sourceLine,
    };
    const isAppFile = origin.role === 'app' && origin.packagePath === undefined && !origin.isTemplate;
    const output = isAppFile ? yield* unmappedOutputAt(this.#files, origin) : undefined;
    if (output) callSite.isUnmapped = true;
    return {
      callSite,
      fingerprint,
      isInBundle: output === 'bundled',
      approximate: !!origin.isTemplate,
      origin,
    };
  }

  /** The stack text of the app's and its dependencies' frames. The first frame is the call site. */
  *keptLines(frames: readonly Frame[]): Task<string[]> {
    const lines: string[] = [];
    for (const [index, frame] of frames.entries()) {
      yield;
      if (index > 0 && !isNamelessEval(frame) && !isKept(yield* this.origins.ofFrame(frame))) continue;
      const text = yield* this.origins.textOf(frame);
      // The SDK opens each frame's file for its source lines, and would wait for ever on a pipe.
      const path = parseFrame(text)?.file ?? '';
      if (!isAbsolute(path) || !(yield { path, start: 0, length: 0 })?.isSpecial) lines.push(text);
    }
    return lines;
  }

  /** The file's name, free of the deploy folder and the package manager's layout. */
  *nameOf({ file, packagePath, built }: Origin): Task<string> {
    if (packagePath !== undefined || !isAbsolute(file)) return packagePath ?? file;
    let name = this.#names.get(file);
    if (name === undefined) {
      name = relativePath(this.appRoot, file);
      if (!isInside(this.appRoot, file)) {
        // Where only `dist` is deployed, it is the app's root and its maps point at `../src`: name that `src`.
        name = (yield* this.#nameInWorkspace(file)) ?? (built ? name.replace(/^(\.\.\/)+/, '') : name);
      }
      this.#names.set(file, name);
    }
    return name;
  }

  /** The name that the frame's function has in its source. Empty for an anonymous one. */
  *functionNameOf(frame: Frame): Task<string> {
    return plainText(yield* originalNameOf(this.#files, frame, yield* this.origins.ofFunction(frame)));
  }

  /** The source from the start of the frame's function on. Empty where it cannot be read. */
  *codeOfFunction(frame: Frame, length: number): Task<string> {
    const { built, file, line, column, isOutdated, isTemplate } = yield* this.origins.ofFunction(frame);
    if (isOutdated || isTemplate) return '';
    const source = (built && (yield* this.#files.embeddedText(built))) || (yield* this.#files.text(file));
    const offset = source?.offsetOf(line, column);
    return source && offset !== undefined ? source.slice(offset, offset + length) : '';
  }

  /** The names of the packages that the origin's package depends on. */
  *dependenciesOf({ file, package: name = '', packagePath = '' }: Origin): Task<ReadonlySet<unknown>> {
    const folder = file.slice(0, file.length - packagePath.length) + name;
    let names = this.#dependencies.get(folder);
    if (!names) {
      const { dependencies, optionalDependencies } = yield* manifestIn(folder);
      names = new Set(Object.keys({ ...dependencies, ...optionalDependencies }));
      this.#dependencies.set(folder, names);
    }
    return names;
  }

  close(): void {
    this.#files.close();
  }

  /** `package-name/path` for a file outside the app's root, such as one in a linked workspace package. */
  *#nameInWorkspace(file: string): Task<string | undefined> {
    for (const folder of foldersUpFrom(folderOf(file))) {
      if (isInside(folder, this.appRoot)) break;
      const { name } = yield* manifestIn(folder);
      if (typeof name === 'string') return `${name}/${relativePath(folder, file)}`;
    }
    return undefined;
  }
}
