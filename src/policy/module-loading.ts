import { type Frame, isTopLevel } from '../stack/frame';
import { isRuntimeFile } from '../stack/frame-filter';
import { BoundedMap } from '../util/bounded-map';
import type { Occurrence } from '../monitor/occurrence';
import { MAX_THROTTLED_SITES } from './throttle';

const LOADER = 'node:internal/modules/';
const LOADING_FILES = new Set([`${LOADER}helpers`, `${LOADER}customization_hooks`]);
const RUNNER_LOADERS = new Set([
  '_execModule',
  'requireModuleOrMock',
  '_runInlinedModule',
  'runInlinedModule',
]);
const BUNDLER_LOADERS = new Set(['__webpack_require__', 'getOrInstantiateModuleFromParent']);
const ESBUILD_LOADERS = new Set(['__init', '__require', '__require2']);

export function isLoaderFrame(frame: Frame | undefined): boolean {
  if (!frame || frame.isAsync) return false;
  return frame.file.startsWith(LOADER) || frame.file.startsWith('node:internal/source_map/');
}

function isEntry(file: string, entryScript: string | undefined): boolean {
  // Code given with --eval or on stdin is named like `[eval]`.
  return file === entryScript || file.endsWith(']');
}

function isForeignLoader({ functionName, file }: Frame, callee: Frame | undefined): boolean {
  if (RUNNER_LOADERS.has(functionName)) return file.includes('/node_modules/');
  // esbuild names each module's function after its file.
  if (ESBUILD_LOADERS.has(functionName)) return /\.[cm]?[jt]sx?$/.test(callee?.functionName ?? '');
  return BUNDLER_LOADERS.has(functionName);
}

/** Whether the stack is a loader's own work, or runs the top-level code of an imported module. */
export function isModuleLoading(frames: readonly Frame[], entryScript: string | undefined): boolean {
  let sawUserCode = false;
  return frames.some((frame, index) => {
    const { file } = frame;
    if (isRuntimeFile(file)) return (!sawUserCode || LOADING_FILES.has(file)) && isLoaderFrame(frame);
    sawUserCode = true;
    if (!isTopLevel(frame)) return isForeignLoader(frame, frames[index - 1]);
    // A `vm` script has a top level too, but no loader ran it.
    const isModule = frame.isEsModule || isLoaderFrame(frames[index + 1]);
    return isModule && !frame.isAsync && !isEntry(file, entryScript);
  });
}

/** How the entry script's top-level code is on the stack: still in its first run, or after an `await`. */
export function entryScriptPhase(
  frames: readonly Frame[],
  entryScript: string | undefined,
): 'first run' | 'resumed' | undefined {
  const index = frames.findLastIndex((frame) => isEntry(frame.file, entryScript) && isTopLevel(frame));
  if (index < 0) return undefined;
  return frames.slice(index + 1).some(isLoaderFrame) ? 'first run' : 'resumed';
}

const CHEAP_MS = 1;
const COMES_AGAIN_MS = 10;
// Filling a cache can take several reads with slow work between them, such as a template and its includes.
const SAME_CALLBACK_MS = 100;

/** Excuses a dependency's cheap calls until their call site comes again. */
export class OneOffs {
  readonly #firstCalls: BoundedMap<string, { at: number; callbackId: number } | 'repeats'>;

  constructor(onFull?: () => void) {
    this.#firstCalls = new BoundedMap(MAX_THROTTLED_SITES, onFull);
  }

  excuses(key: string, { startedAt, callbackId, tally }: Occurrence): boolean {
    const first = this.#firstCalls.get(key);
    if (first === 'repeats') return false;
    if (!first) this.#firstCalls.set(key, { at: startedAt, callbackId });
    else {
      const isSameCallback = callbackId !== 0 && callbackId === first.callbackId;
      if (startedAt - first.at >= (isSameCallback ? SAME_CALLBACK_MS : COMES_AGAIN_MS)) {
        this.#firstCalls.set(key, 'repeats');
        return false;
      }
    }
    return tally.maxMs < CHEAP_MS;
  }
}
