import { BoundedMap } from '../../util/bounded-map';
import type { Task } from '../../util/task';
import { isNodeMapping, plainCallSite } from '../capture/format';
import type { Position } from '../../source/position';
import { type Frame, positionKey } from '../frame';
import { isNamelessEval, type Owner, ownerOf } from '../frame-filter';
import { textOfFrame, textOfFunction } from '../capture/frame-texts';
import { parseFrame } from '../capture/parse';
import { decodePercents, isAbsolute, resolvePath, toPath } from '../../util/paths';
import type { SourceFiles } from '../../source/source-files';

/** Where a frame's code was written, as opposed to where it runs. */
export interface Origin extends Position, Owner {
  /** The position in the built file, when a source map led away from it. */
  built?: Position;
}

const MAX_FILES = 5000;
const MAX_POSITIONS = 10_000;
// `webpack://app/./src/a.ts` and `turbopack:///[project]/src/a.ts` count from the project's folder.
const BUNDLER_URL = /^(?:.*\/)?(?:webpack|webpack-internal|turbopack):\/\/?[^/]*\/+(?:\[project\]\/)?/;

export class Origins {
  readonly #owners: BoundedMap<string, Owner>;
  readonly #origins: BoundedMap<string, Origin>;
  readonly #texts: BoundedMap<string, string>;

  constructor(
    private readonly appRoot: string,
    private readonly files: SourceFiles,
    onFull: () => void,
  ) {
    this.#owners = new BoundedMap(MAX_FILES, onFull);
    this.#origins = new BoundedMap(MAX_POSITIONS, onFull);
    this.#texts = new BoundedMap(MAX_POSITIONS, onFull);
  }

  ownerOf(file: string): Owner {
    let owner = this.#owners.get(file);
    if (!owner) this.#owners.set(file, (owner = ownerOf(file, this.appRoot)));
    return owner;
  }

  *ofFrame(frame: Frame): Task<Origin> {
    const position = {
      file: isNamelessEval(frame) ? '<eval>' : frame.file,
      line: frame.line,
      column: frame.column,
    };
    return yield* this.#resolve(position, () => this.textOf(frame));
  }

  *ofFunction(frame: Frame): Task<Origin> {
    if (!frame.functionLine || isNamelessEval(frame)) return yield* this.ofFrame(frame);
    const start = { file: frame.file, line: frame.functionLine, column: frame.functionColumn };
    return yield* this.#resolve(start, () => textOfFunction(this.files, frame));
  }

  /** The frame as an `Error` would show it. */
  *textOf(frame: Frame): Task<string> {
    const { callSite, caller } = frame;
    if (!callSite || !isNodeMapping() || this.ownerOf(frame.file).role !== 'app') return frame.text;
    // Kept, or each of a site's events would read the whole map again.
    const key = `${plainCallSite(callSite)} ${caller?.getPosition()}`;
    let text = this.#texts.get(key);
    if (text === undefined) this.#texts.set(key, (text = yield* textOfFrame(this.files, frame)));
    return text;
  }

  *#resolve(running: Position, text: () => Task<string>): Task<Origin> {
    const owner = this.ownerOf(running.file);
    // A dependency's own source map would only rename its files.
    if (owner.role !== 'app' || !isAbsolute(running.file)) return { ...running, ...owner };
    const key = positionKey(running);
    let origin = this.#origins.get(key);
    if (!origin) {
      yield;
      this.#origins.set(key, (origin = yield* this.#map(running, parseFrame(yield* text()))));
    }
    return origin;
  }

  /** `shown` is the position in the host's stack traces, which alone knows of transforms made in memory. */
  *#map(running: Position, shown: Position | undefined): Task<Origin> {
    if (shown && shown.file !== running.file && (isAbsolute(shown.file) || BUNDLER_URL.test(shown.file))) {
      return this.#originAt(this.#sourcePath(shown.file, this.appRoot), shown, running);
    }
    const { file, line, column } = shown?.file === running.file ? shown : running;
    const onDisk = { file, line, column };
    const mapped = yield* this.files.original(onDisk);
    if (!mapped) return this.#originAt(file, onDisk);
    const source = mapped.file.startsWith('file:') ? mapped.file : decodePercents(mapped.file);
    return this.#originAt(this.#sourcePath(toPath(source), mapped.folder), mapped, onDisk);
  }

  #sourcePath(source: string, mapFolder: string): string {
    if (!BUNDLER_URL.test(source)) return resolvePath(mapFolder, source);
    return resolvePath(this.appRoot, source.replace(BUNDLER_URL, '').replace(/\?.*/s, ''));
  }

  #originAt(file: string, { line, column }: Position, built?: Position): Origin {
    return { file, line, column, built, ...this.ownerOf(file) };
  }
}
