import { isRuntimeFile } from './code-owner';
import { type Frame, isFormatterEntry, isTopLevel } from './frame';

const LOADER = 'node:internal/modules/';
const SOURCE_MAPS = 'node:internal/source_map/';
const LOADING_FILES = new Set([`${LOADER}helpers`, `${LOADER}customization_hooks`]);
const RUNNER_LOADERS = new Set([
  '_execModule',
  'requireModuleOrMock',
  '_runInlinedModule',
  'runInlinedModule',
]);
const BUNDLER_LOADERS = new Set(['__webpack_require__', 'getOrInstantiateModuleFromParent']);
const ESBUILD_LOADERS = new Set(['__init', '__require', '__require2']);
const EXTENSIONS = ['.js', '.cjs', '.mjs', '.jsx', '.ts', '.cts', '.mts', '.tsx'];

export function isLoaderFrame(frame: Frame | undefined): boolean {
  if (!frame || frame.isAsync) return false;
  return frame.file.startsWith(LOADER) || frame.file.startsWith(SOURCE_MAPS);
}

function isEntry(file: string, entryScript: string | undefined): boolean {
  // Code given with --eval or on stdin is named like `[eval]`.
  return file === entryScript || file.endsWith(']');
}

function isForeignLoader({ functionName, file }: Frame, callee: Frame | undefined): boolean {
  if (RUNNER_LOADERS.has(functionName)) return file.includes('/node_modules/');
  // esbuild names each module's function after its file.
  if (ESBUILD_LOADERS.has(functionName)) return EXTENSIONS.some((end) => callee?.functionName.endsWith(end));
  return BUNDLER_LOADERS.has(functionName);
}

/**
 * The index of the outermost frame that is a loader's or an imported module's top level; -1 if none is.
 * `countsResumed` includes the top level of an ES module that has gone on after an `await`.
 */
export function findModuleLoad(
  frames: readonly Frame[],
  entryScript: string | undefined,
  countsResumed: boolean,
): number {
  const firstUserFrame = frames.findIndex(({ file }) => !isRuntimeFile(file));
  const formatterIndex = frames.findLastIndex(isFormatterEntry);
  return frames.findLastIndex((frame, index) => {
    const { file } = frame;
    // Node reads a source map as it loads a module, but decodes the map later, for a stack trace.
    if (index < formatterIndex && file.startsWith(SOURCE_MAPS)) return false;
    // Below user code, only these files mean a `require`. The rest of the loader also runs the entry script.
    const isAboveUserCode = firstUserFrame < 0 || index < firstUserFrame;
    if (isRuntimeFile(file)) return (isAboveUserCode || LOADING_FILES.has(file)) && isLoaderFrame(frame);
    if (!isTopLevel(frame)) return isForeignLoader(frame, frames[index - 1]);
    // A `vm` script has a top level too, but no loader ran it.
    const isModule = isLoaderFrame(frames[index + 1]) || (frame.isEsModule && countsResumed);
    return isModule && !frame.isAsync && !isEntry(file, entryScript);
  });
}

/** The frames from the line that asked for a module outwards. For an `import()`, V8 may have none of them. */
export function framesOfRequester(frames: readonly Frame[], loadIndex: number): readonly Frame[] {
  const outside = frames.slice(loadIndex + 1);
  return outside.some(({ file }) => !isRuntimeFile(file)) ? outside : frames.slice(loadIndex);
}
