// A hang's frames are placed by the watchdog, which cannot ask the stuck thread's stack formatter. It goes by the
// files on disk, and notes when those cannot tell what that formatter would say.
import type { StackFormatter } from '../../recording/probe/stack-formatter';
import type { LoadedMap, SourceFiles } from '../../source/source-files';
import { isAbsolute } from '../../util/paths';
import type { Task } from '../../util/task';
import type { Frame } from '../frame';
import { type FrameTexts, mappedFrameText, mappedFunctionText } from './frame-texts';

const NEEDS_COMPILING = /\.([cm]?ts|[jt]sx)$/;

export class TextsFromDisk implements FrameTexts {
  /** False once a frame may have been given another place than its own thread would give it. */
  areSure = true;

  constructor(private readonly formatter: StackFormatter) {}

  *ofFrame(files: SourceFiles, frame: Frame): Task<string> {
    const map = yield* this.#nodesMapOf(files, frame);
    return map && frame.callSite ? yield* mappedFrameText(map, frame.callSite, frame.caller) : frame.text;
  }

  *ofFunction(files: SourceFiles, frame: Frame): Task<string> {
    const map = yield* this.#nodesMapOf(files, frame);
    return (map && (yield* mappedFunctionText(map, frame))) ?? frame.functionText;
  }

  /** The map that Node applies to the frame on its own thread, if any. */
  *#nodesMapOf(files: SourceFiles, frame: Frame): Task<LoadedMap | undefined> {
    if (!isAbsolute(frame.file)) return undefined;
    if (!(yield* this.#runsAsOnDisk(files, frame))) this.areSure = false;
    if (this.formatter !== 'node-source-maps') return undefined;
    const map = yield* files.map(frame.file);
    if (!map?.isNamedByScript) return undefined;
    if (!map.parsed.readsAsInNode) this.areSure = false;
    return map;
  }

  /** False where a loader such as tsx has compiled the file in memory, or a deploy has replaced it. */
  *#runsAsOnDisk(files: SourceFiles, frame: Frame): Task<boolean> {
    const isPlain = this.formatter === 'plain';
    // With nothing to check the frame against, only a formatter could make the two threads differ.
    if (!frame.callSite || (yield* files.sizeOf(frame.file)) === 0) return isPlain;
    if (!isPlain && NEEDS_COMPILING.test(frame.file)) return false;
    return yield* files.isAsRunning(frame, frame.callSite.position);
  }
}
