import type { Position } from '../../source/position';
import type { SourceFiles } from '../../source/source-files';
import { BoundedMap } from '../../util/bounded-map';
import { decodePercents, isAbsolute, relativePath, resolvePath, toPath } from '../../util/paths';
import type { Task } from '../../util/task';
import { plainCallSite } from '../capture/format';
import type { FrameTexts } from '../capture/frame-texts';
import { parseFrame } from '../capture/parse';
import { isNamelessEval, type Owner, ownerOf } from '../code-owner';
import { type Frame, positionKey } from '../frame';

/** Where a frame's code was written, as opposed to where it runs. */
export interface Origin extends Position, Owner {
  /** The position in the built file, when a source map led away from it. */
  built?: Position;
  /**
   * What the running file's own map gave, where a more useful position is shown instead. Fingerprints are
   * made from this one, because a call site's fingerprint may not change between releases.
   */
  firstMapped?: Origin;
  /** A deploy has replaced the running file, so neither its text nor its map says anything of this position. */
  isOutdated?: boolean;
  /** The file is a template, and the position is one in the code that it was compiled to. */
  isTemplate?: boolean;
}

// The caches forget their oldest entries, which are worked out again when needed.
const MAX_FILES = 5000;
const MAX_POSITIONS = 10_000;
const MAX_CHAINED_MAPS = 8;
const JAVASCRIPT_FILE = /\.[cm]?js$/;
// webpack names a loader's output `webpack:///?7a28`, or only `webpack:///`.
const NO_FILE_NAME = /^(?:[^?]*\/)?\.{0,2}(?:\?|$)/;
// `webpack://app/./src/a.ts` and `turbopack:///[project]/src/a.ts` count from the project's folder.
const BUNDLER_URL = /^(?:.*\/)?(?:webpack|webpack-internal|turbopack):\/\/?[^/]*\/+(?:\[project\]\/)?/;

// EJS writes a template's path as a JSON string in its `sourceURL`, which doubles the separators of Windows too.
const QUOTED = /^"(.+)"$/s;

/** Finds and caches the origin of stack frames, through source maps where there are any. */
export class Origins {
  readonly #owners: BoundedMap<string, Owner>;
  readonly #origins: BoundedMap<string, Origin>;
  readonly #texts: BoundedMap<string, string>;

  constructor(
    private readonly appRoot: string,
    private readonly files: SourceFiles,
    private readonly frameTexts: FrameTexts,
    onFull: () => void,
  ) {
    this.#owners = new BoundedMap(MAX_FILES, onFull);
    this.#origins = new BoundedMap(MAX_POSITIONS, onFull);
    this.#texts = new BoundedMap(MAX_POSITIONS, onFull);
  }

  ownerOf(file: string): Owner {
    const known = this.#owners.get(file);
    if (known) return known;
    const owner = ownerOf(file, this.appRoot);
    this.#owners.set(file, owner);
    return owner;
  }

  /** False once the frame is known to be someone else's code. It reads nothing, so in a bundle it may not know yet. */
  mayBeApps(frame: Frame): boolean {
    const start = { file: frame.file, line: frame.functionLine, column: frame.functionColumn };
    const known = this.#origins.get(positionKey(frame)) ?? this.#origins.get(positionKey(start));
    return (known ?? this.ownerOf(frame.file)).role === 'app';
  }

  *ofFrame(frame: Frame): Task<Origin> {
    const position = {
      file: isNamelessEval(frame) ? '<eval>' : frame.file,
      line: frame.line,
      column: frame.column,
    };
    return yield* this.#resolve(position, frame, () => this.textOf(frame));
  }

  *ofFunction(frame: Frame): Task<Origin> {
    if (!frame.functionLine || isNamelessEval(frame)) return yield* this.ofFrame(frame);
    const start = { file: frame.file, line: frame.functionLine, column: frame.functionColumn };
    return yield* this.#resolve(start, frame, () => this.frameTexts.ofFunction(this.files, frame));
  }

  /** The frame as an `Error` would show it. */
  *textOf(frame: Frame): Task<string> {
    const { callSite, caller } = frame;
    if (this.ownerOf(frame.file).role !== 'app') return frame.text;
    if (!callSite) return yield* this.frameTexts.ofFrame(this.files, frame);
    // Cached, because mapping a frame reads the bundle's map, and every event needs its frames' text.
    const key = `${plainCallSite(callSite)} ${caller?.position}`;
    const text = this.#texts.get(key) ?? (yield* this.frameTexts.ofFrame(this.files, frame));
    this.#texts.set(key, text);
    return text;
  }

  *#resolve(running: Position, frame: Frame, text: () => Task<string>): Task<Origin> {
    const quoted = QUOTED.exec(running.file)?.[1];
    if (quoted) return { ...this.#originAt(toPath(quoted.replaceAll('//', '/')), running), isTemplate: true };
    const owner = this.ownerOf(running.file);
    // Only app files are mapped: a bundle may hide dependencies, but a dependency's map only renames its files.
    if (owner.role !== 'app' || !isAbsolute(running.file)) return { ...running, ...owner };
    const key = positionKey(running);
    let origin = this.#origins.get(key);
    if (!origin) {
      yield;
      const shown = parseFrame(yield* text());
      // A position that the formatter has moved comes from a map in memory, which no deploy changes.
      const isOutdated = (!shown || positionKey(shown) === key) && (yield* this.isOutdated(frame));
      origin = isOutdated ? { ...running, ...owner, isOutdated } : yield* this.#map(running, shown);
      this.#origins.set(key, origin);
    }
    return origin;
  }

  /** Whether the frame's file has been replaced under the process by one in which its code has moved. */
  *isOutdated(frame: Frame): Task<boolean> {
    const { file, callSite } = frame;
    if (!callSite || !(yield* this.files.replacedSinceStart(file))) return false;
    return !(yield* this.files.isAsRunning(frame, callSite.position));
  }

  /**
   * `shown` is the frame's position in an `Error`'s stack. It differs from `running` where Node or a loader
   * such as tsx applies a map, which may exist only in memory.
   */
  *#map(running: Position, shown: Position | undefined): Task<Origin> {
    if (shown && shown.file !== running.file && (isAbsolute(shown.file) || BUNDLER_URL.test(shown.file))) {
      const origin = this.#originAt(this.#sourcePath(shown.file, this.appRoot), shown, running);
      // A stack's text does not say whether the source is ignored; the map on disk does.
      const mapped = yield* this.files.original(running);
      return yield* this.#refine(
        origin,
        running,
        shown.file,
        mapped?.line === shown.line && mapped.isIgnored,
      );
    }
    const { file, line, column } = shown?.file === running.file ? shown : running;
    const onDisk = { file, line, column };
    const step = yield* this.#stepBack(onDisk);
    if (!step) return this.#originAt(file, onDisk);
    return yield* this.#refine(step.origin, onDisk, step.source, step.isIgnored);
  }

  /** Applies one file's map. `source` is the map's own name for the origin's file. */
  *#stepBack(built: Position): Task<{ origin: Origin; source: string; isIgnored: boolean } | undefined> {
    const mapped = yield* this.files.original(built);
    if (!mapped) return undefined;
    const source = toPath(mapped.file.startsWith('file:') ? mapped.file : decodePercents(mapped.file));
    const origin = this.#originAt(this.#sourcePath(source, mapped.folder), mapped, built);
    return { origin, source, isIgnored: mapped.isIgnored };
  }

  /** Settles the role of a mapped position, and the position to show for it. */
  *#refine(first: Origin, built: Position, source: string, isIgnored: boolean): Task<Origin> {
    // A source in `node_modules` keeps the role of its package, whether it is ignored or not.
    const role = isIgnored && first.role === 'app' ? 'dependency' : first.role;
    let shown = first;
    if (this.#isNameless(first, source)) shown = this.#originAt(built.file, built);
    else if (role === 'app') shown = yield* this.#followChain(first, built);
    if (shown === first) return { ...first, role };
    // Later maps never change the role: that would move the blame, and so the fingerprint.
    return { ...shown, role, package: first.package, firstMapped: first };
  }

  /** A build in several steps, such as SvelteKit's, leaves a map whose source has a map of its own. */
  *#followChain(first: Origin, built: Position): Task<Origin> {
    const seen = new Set([built.file]);
    let origin = first;
    while (seen.size < MAX_CHAINED_MAPS && !seen.has(origin.file) && JAVASCRIPT_FILE.test(origin.file)) {
      seen.add(origin.file);
      const step = yield* this.#stepBack(origin);
      if (!step || seen.has(step.origin.file) || this.#isNameless(step.origin, step.source)) break;
      // A file that was built again under the running process has the map of other code.
      if (yield* this.files.changedSinceStart(origin.file)) break;
      origin = step.origin;
      if (origin.role !== 'app') break;
    }
    return origin;
  }

  #isNameless({ file }: Origin, source: string): boolean {
    return NO_FILE_NAME.test(source) || relativePath(this.appRoot, file) === '';
  }

  #sourcePath(source: string, mapFolder: string): string {
    if (!BUNDLER_URL.test(source)) return resolvePath(mapFolder, source);
    return resolvePath(this.appRoot, source.replace(BUNDLER_URL, '').replace(/\?.*/s, ''));
  }

  #originAt(file: string, { line, column }: Position, built?: Position): Origin {
    return { file, line, column, built, ...this.ownerOf(file) };
  }
}
