import { BoundedMap } from '../util/bounded-map';
import type { Task } from '../util/task';
import { plainText } from '../util/text';
import { Excerpts } from './excerpt';
import { type Cause, fingerprintOf, TOP_LEVEL_IDENTITY } from './fingerprint';
import { type Frame, isTopLevel } from './frame';
import { isKept, isNamelessEval } from './frame-filter';
import { type Origin, Origins } from './origin';
import { folderOf, foldersUpFrom, isAbsolute, isInside, relativePath } from './paths';
import { smallValue } from './source/json-spans';
import { SourceFiles } from './source/source-files';

/** The place that a detection is charged to. */
export interface CallSite {
  /** Relative to the app's root, or starting with the name of its package. */
  file: string;
  line: number;
  column: number;
  function?: string;
  sourceLine?: string;
}

export interface Site {
  callSite: CallSite;
  fingerprint: string[];
}

const MAX_FILES = 5000;

/** Turns frames into call sites and fingerprints, reading each site's source once. */
export class CallSites {
  readonly origins: Origins;
  readonly #files: SourceFiles;
  readonly #excerpts: Excerpts;
  readonly #names = new BoundedMap<string, string>(MAX_FILES);

  constructor(
    private readonly appRoot: string,
    explain: (message: string) => void,
  ) {
    this.#files = new SourceFiles(explain);
    this.#excerpts = new Excerpts(this.#files);
    this.origins = new Origins(appRoot, this.#files);
  }

  /** A call is identified by its own text, a stall by the start of the frame's function. */
  *siteOf(cause: Cause, frame: Frame): Task<Site> {
    const origin = yield* this.origins.ofFrame(frame);
    const here = yield* this.#excerpts.at(origin, cause === 'call');
    let { identity } = here;
    let name = frame.functionName;
    let identifiedIn = origin;
    if (cause === 'stall' && isTopLevel(frame)) identity = TOP_LEVEL_IDENTITY;
    else if (cause === 'stall') {
      identifiedIn = yield* this.origins.ofFunction(frame);
      const start = yield* this.#excerpts.at(identifiedIn, false);
      identity = start.identity;
      // The running name may be a minifier's.
      if (identifiedIn.built) name = start.declaredName ?? name;
    }
    const { line, column } = origin;
    const file = plainText(yield* this.nameOf(origin));
    return {
      callSite: { file, line, column, function: plainText(name) || undefined, sourceLine: here.sourceLine },
      fingerprint: fingerprintOf(cause, yield* this.nameOf(identifiedIn), identity),
    };
  }

  /** The stack text of the app's and its dependencies' frames. The first frame is the call site. */
  *keptLines(frames: readonly Frame[]): Task<string[]> {
    const lines: string[] = [];
    for (const [index, frame] of frames.entries()) {
      yield;
      if (index === 0 || isNamelessEval(frame) || isKept(yield* this.origins.ofFrame(frame)))
        lines.push(frame.text);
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
        // A build folder deployed on its own has its sources beside it, not below.
        name = (yield* this.#nameInWorkspace(file)) ?? (built ? name.replace(/^(\.\.\/)+/, '') : name);
      }
      this.#names.set(file, name);
    }
    return name;
  }

  close(): void {
    this.#files.close();
  }

  *#nameInWorkspace(file: string): Task<string | undefined> {
    for (const folder of foldersUpFrom(folderOf(file))) {
      if (isInside(folder, this.appRoot)) break;
      const manifest = yield `${folder}/package.json`;
      try {
        const { name } = smallValue(typeof manifest === 'object' ? manifest.bytes : undefined) as {
          name?: unknown;
        };
        if (typeof name === 'string') return `${name}/${relativePath(folder, file)}`;
      } catch {
        // No usable package.json in this folder.
      }
    }
    return undefined;
  }
}
