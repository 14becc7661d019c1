// V8 runs a probe only where it checks for interrupts, so the top of a sample's stack is not always where the time
// went. This works out which frames and which built-in a sample is evidence of.
import { isRuntimeFile } from '../../stack/code-owner';
import { type Frame, functionKey, isTopLevel } from '../../stack/frame';
import { type TrimmedStack, trimStack } from '../../stack/frame-filter';
import type { CallSites } from '../../stack/sites/call-site';
import type { Task } from '../../util/task';
import { WRAPPER_FILE } from '../../util/wrapper';
import type { Sample } from '../finding';
import { isFedFromMemory, nodeModuleOf } from './node-module';
import { nodeWorkIn } from './node-work';
import { MAX_SHORT_FUNCTION_CHARS, type Shape, shapeOf } from './trivial-function';

export interface TracedSample extends TrimmedStack, Pick<Sample, 'frames' | 'ownMs' | 'api' | 'apiPackage'> {
  /** The probe was late and is in no known API, so its frames may be those of the code that ran next. */
  isGuess: boolean;
  /** It was taken as a function with no loop began, so the time may have gone on its caller's native calls. */
  mayBeCallers: boolean;
  nodeModule: string | undefined;
  /** Node's API that it shows at work, where that API has a fix of its own. */
  nodeWork: string | undefined;
  isFedFromMemory: boolean;
}

const LONGEST_KEYWORDS = 'async function* '.length;

/** V8 handles a waiting interrupt as a function starts, and points at its parameter list. */
function wasJustEntered(frame: Frame): boolean {
  const head = LONGEST_KEYWORDS + frame.functionName.length;
  return frame.line === frame.functionLine && frame.column - frame.functionColumn <= head;
}

function isRecursive([top, ...callers]: readonly Frame[]): boolean {
  return callers.some((caller) => top && functionKey(caller) === functionKey(top));
}

function isSort(frame: Frame): boolean {
  return frame.file === '' && /Array\.(sort|toSorted)$/.test(frame.functionName);
}

/** The built-in or synchronous Node API that the frames above the caller are inside. */
function runtimeApi(stack: readonly Frame[], isLate: boolean): string | undefined {
  const frames = stack.filter(({ file }) => file !== WRAPPER_FILE);
  const caller = frames.findIndex((frame) => !isRuntimeFile(frame.file) || frame.isEval);
  const called = frames[caller - 1];
  if (!called || (isLate && caller === 1 && called.file !== '' && wasJustEntered(called))) return undefined;
  // Certificates are parsed natively, and this file has more to do after that, so a waiting probe lands in it.
  if (frames.slice(0, caller).some(({ file }) => file === 'node:internal/tls/secure-context'))
    return 'tls.createSecureContext';
  const name = called.functionName;
  if (called.file === '') return /^(JSON|Array|RegExp|String|Atomics)\.\S/.test(name) ? name : undefined;
  // With many chunks, samples land between two of them, before the wrapper is reached.
  if (called.file === 'node:buffer' && name.endsWith('concat')) return 'Buffer.concat';
  const module = /^node:(?:internal\/)?(fs|child_process|crypto|zlib)\b/.exec(called.file)?.[1];
  if (!module || !/Sync$|^syncBufferWrapper$/.test(name)) return undefined;
  return `${module}.${name.endsWith('Sync') ? name : '*Sync'}`;
}

function* shapeOfAppFunction(sites: CallSites, frame: Frame | undefined): Task<Shape> {
  if (!frame?.functionLine || isTopLevel(frame) || (yield* sites.origins.ofFrame(frame)).role !== 'app')
    return 'unknown';
  return shapeOf(yield* sites.codeOfFunction(frame, MAX_SHORT_FUNCTION_CHARS));
}

export function* traceSample(sites: CallSites, sample: Sample): Task<TracedSample> {
  const { isLate = false } = sample;
  // A big sort is the doing of whoever sorts, however much of it is spent in the comparator.
  const stack = sample.frames.slice(Math.max(0, sample.frames.findIndex(isSort)));
  let api = sample.api ?? runtimeApi(stack, isLate);
  // A built-in on top of a late sample may be the next thing that ran, like any other frame.
  if (isLate && !sample.api && !/Sync$|^(Buffer|tls)\./.test(api ?? '')) api = undefined;
  const isGuess = isLate && api === undefined;
  const [top] = sample.frames;
  const isAtEntry = top !== undefined && wasJustEntered(top);
  const running = stack.findIndex(({ file }) => file !== '');
  const shape = api === undefined && !isGuess ? yield* shapeOfAppFunction(sites, stack[running]) : 'unknown';
  let frames = isGuess && isAtEntry ? sample.frames.slice(1) : stack;
  if (shape === 'trivial') frames = stack.slice(running + 1);
  const trimmed = yield* trimStack(sites, frames);
  return {
    ...trimmed,
    frames,
    ownMs: sample.ownMs,
    api,
    apiPackage: sample.apiPackage,
    isGuess,
    mayBeCallers: shape === 'noLoop' && isAtEntry && !isRecursive(frames),
    nodeModule: isGuess ? undefined : nodeModuleOf(frames),
    nodeWork: isGuess ? undefined : nodeWorkIn(frames, trimmed.kept),
    isFedFromMemory: isFedFromMemory(sample.frames),
  };
}
