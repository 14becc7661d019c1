// With `--enable-source-maps`, Node decodes a script's whole map for the first stack trace through it, which
// holds the loop for most of a second on a large bundle. So a large script's frames are mapped here, in
// slices, to the text that Node would give them.
import { isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { CallSiteCopy } from '../../probe/stack-copy';
import type { Task } from '../../util/task';
import { isNodeMapping, plainCallSite } from './format';
import type { Frame } from '../frame';
import type { LoadedMap, SourceFiles } from '../../source/source-files';
import type { MappedPosition } from '../../source/source-map';

export const LARGE_SCRIPT_BYTES = 128 * 1024;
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

/** The frame's map, if it is a large one and the same that Node holds. */
function* largeMapOf(files: SourceFiles, frame: Frame): Task<LoadedMap | undefined> {
  const { file, callSite } = frame;
  if (!callSite || !isNodeMapping() || (yield* files.sizeOf(file)) < LARGE_SCRIPT_BYTES) return undefined;
  const map = yield* files.map(file);
  if (!map?.isNamedByScript || !map.parsed.readsAsInNode) return undefined;
  return (yield* files.isAsRunning(frame, callSite.position)) ? map : undefined;
}

/** `frame.text`, without the pause. */
export function* textOfFrame(files: SourceFiles, frame: Frame): Task<string> {
  const map = yield* largeMapOf(files, frame);
  const { callSite, caller } = frame;
  if (!map || !callSite) return frame.text;
  try {
    const mapped = yield* find(map, frame.line, frame.column);
    if (!mapped) return plainCallSite(callSite);
    return `    at ${yield* titleOf(map, callSite, caller)} (${locationOf(map, mapped)})`;
  } catch {
    return frame.text;
  }
}

/** `frame.functionText`, without the pause or the name. */
export function* textOfFunction(files: SourceFiles, frame: Frame): Task<string> {
  const map = yield* largeMapOf(files, frame);
  try {
    const mapped = map && (yield* find(map, frame.functionLine, frame.functionColumn));
    return mapped ? `    at ${locationOf(map, mapped)}` : frame.functionText;
  } catch {
    return frame.functionText;
  }
}
