// With `--enable-source-maps`, Node decodes a script's whole map for the first stack trace through it, which
// holds the loop for most of a second on a large bundle. So a large script's frames are mapped here, in
// slices, to the text that Node would give them.
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { CallSiteCopy } from '../../recording/probe/stack-copy';
import type { LoadedMap, SourceFiles } from '../../source/source-files';
import type { MappedPosition } from '../../source/source-map';
import type { Task } from '../../util/task';
import type { Frame } from '../frame';
import { isNodeMapping, plainCallSite } from './format';

/** Gives a frame of the app's as an `Error` would show it, and the same for the start of its function. */
export interface FrameTexts {
  ofFrame(files: SourceFiles, frame: Frame): Task<string>;
  ofFunction(files: SourceFiles, frame: Frame): Task<string>;
}

const LARGE_SCRIPT_BYTES = 128 * 1024;
const FIRST_NODE_TO_KEEP_TYPE_NAME = 22;

function find(map: LoadedMap, line: number | null, column: number | null): Task<MappedPosition | undefined> {
  return map.parsed.find(line ?? 0, column ?? 0, { acrossLines: true });
}

function locationOf(map: LoadedMap, { file, line, column }: MappedPosition): string {
  const url = isAbsolute(file) ? pathToFileURL(file) : new URL(file, pathToFileURL(`${map.folder}/`));
  return `${url.protocol === 'file:' ? fileURLToPath(url) : url.href}:${line}:${column}`;
}

/** A function goes by the name that the map has at its start, or else at the call to it. */
function* titleOf(map: LoadedMap, callSite: CallSiteCopy, caller?: CallSiteCopy): Task<string> {
  const start = yield* find(map, callSite.functionLine, callSite.functionColumn);
  let original = start && (yield* start.name());
  if (!original && caller?.fileName === callSite.fileName) {
    const call = yield* find(map, caller.line, caller.column);
    original = call && (yield* call.name());
  }
  const manner = callSite.isAsync ? 'async ' : callSite.isConstructor ? 'new ' : '';
  const type = callSite.typeName ?? 'global';
  const dropsType = original && parseInt(process.versions.node) < FIRST_NODE_TO_KEEP_TYPE_NAME;
  const name = original || (callSite.functionName ?? callSite.methodName) || '<anonymous>';
  return manner + (type === 'global' || dropsType ? name : `${type}.${name}`);
}

/** The frame as Node's formatter would give it with this map. */
export function* mappedFrameText(
  map: LoadedMap,
  callSite: CallSiteCopy,
  caller?: CallSiteCopy,
): Task<string> {
  const mapped = yield* find(map, callSite.line, callSite.column);
  if (!mapped) return plainCallSite(callSite);
  return `    at ${yield* titleOf(map, callSite, caller)} (${locationOf(map, mapped)})`;
}

/** The same for the start of the frame's function, with no name. Undefined where the map has no entry. */
export function* mappedFunctionText(map: LoadedMap, frame: Frame): Task<string | undefined> {
  const mapped = yield* find(map, frame.functionLine, frame.functionColumn);
  return mapped && `    at ${locationOf(map, mapped)}`;
}

/** The frame's map, if it is a large one and the same that Node holds. */
function* largeMapOf(files: SourceFiles, frame: Frame): Task<LoadedMap | undefined> {
  const { file, callSite } = frame;
  if (!callSite || !isNodeMapping() || (yield* files.sizeOf(file)) < LARGE_SCRIPT_BYTES) return undefined;
  const map = yield* files.map(file);
  if (!map?.isNamedByScript || !map.parsed.readsAsInNode || (yield* files.changedSinceStart(file)))
    return undefined;
  return (yield* files.isAsRunning(frame, callSite.position)) ? map : undefined;
}

/** Used on the thread that the frames are from, which can ask its own formatter. */
export const TEXTS_FROM_FORMATTER: FrameTexts = {
  *ofFrame(files, frame) {
    const map = yield* largeMapOf(files, frame);
    try {
      return map && frame.callSite ? yield* mappedFrameText(map, frame.callSite, frame.caller) : frame.text;
    } catch {
      return frame.text;
    }
  },

  *ofFunction(files, frame) {
    const map = yield* largeMapOf(files, frame);
    try {
      return (map && (yield* mappedFunctionText(map, frame))) ?? frame.functionText;
    } catch {
      return frame.functionText;
    }
  },
};
