// Takes a stack as numbers and strings. V8's own call sites keep each frame's function and `this` alive, so none
// of them leaves this file.
import { createContext, runInContext } from 'node:vm';

/** All that V8 tells of one frame, but for its function and its `this`. */
export interface CallSiteCopy {
  /** The script's name or its `sourceURL`. Empty for built-in and `eval` code. */
  readonly scriptName: string;
  readonly fileName: string | null;
  readonly line: number | null;
  readonly column: number | null;
  /** The character offset in the script. */
  readonly position: number;
  readonly functionLine: number | null;
  readonly functionColumn: number | null;
  readonly functionName: string | null;
  readonly methodName: string | null;
  readonly typeName: string | null;
  readonly evalOrigin: string | undefined;
  readonly promiseIndex: number | null;
  readonly isAsync: boolean;
  readonly isConstructor: boolean;
  readonly isEval: boolean;
  readonly isPromiseAll: boolean;
  readonly isToplevel: boolean;
  /** The frame as V8 prints it. */
  readonly text: string;
}

/** Innermost frame first. V8 gives only text while the app is in the middle of formatting another stack. */
export type StackCopy = readonly CallSiteCopy[] | string;

/** The stack starts at the caller of such a function. */
export type Callee = (...args: never[]) => unknown;

/** These are V8's own: the call sites come from a realm that the app cannot reach. */
interface V8CallSite {
  getScriptNameOrSourceURL(): string | null;
  getFileName(): string | null;
  getLineNumber(): number | null;
  getColumnNumber(): number | null;
  getPosition(): number;
  getEnclosingLineNumber(): number | null;
  getEnclosingColumnNumber(): number | null;
  getFunctionName(): string | null;
  getMethodName(): string | null;
  getTypeName(): string | null;
  getEvalOrigin(): string | undefined;
  getPromiseIndex(): number | null;
  isAsync(): boolean;
  isConstructor(): boolean;
  isEval(): boolean;
  isPromiseAll(): boolean;
  isToplevel(): boolean;
  toString(): string;
}

type Capture = (below: Callee, limit: number) => V8CallSite[] | string | undefined;
type Table<Value> = Record<string | number, Value | undefined>;

// The outermost frames of a deeper stack are left out.
export const MAX_FRAMES = 200;
// Past this, the table starts again and every frame is copied anew.
const MAX_KNOWN_FRAMES = 10_000;

// A realm of its own has its own `Error`, so the app's settings are never touched, frozen or not.
const CAPTURE_SOURCE = `{
  const E = Error;
  E.prepareStackTrace = (_, callSites) => callSites;
  (below, limit) => {
    const holder = {};
    E.stackTraceLimit = limit;
    E.captureStackTrace(holder, below);
    return holder.stack;
  };
}`;

/** A plain object stands in for a `Map`, whose methods the app can replace. */
const newTable = <Value>(): Table<Value> => ({ __proto__: null }) as unknown as Table<Value>;

let capture: Capture | undefined;
/** By script and position. Samples share these copies, so a known frame costs little time and no memory. */
let knownFrames = newTable<Table<CallSiteCopy>>();
let knownFrameCount = 0;

/** Making the realm takes milliseconds, so it is done when the monitor starts. */
export function prepareStackCopies(): Capture {
  capture ??= runInContext(CAPTURE_SOURCE, createContext()) as Capture;
  return capture;
}

function copyOf(site: V8CallSite, scriptName: string, position: number): CallSiteCopy {
  return {
    scriptName,
    fileName: site.getFileName(),
    line: site.getLineNumber(),
    column: site.getColumnNumber(),
    position,
    functionLine: site.getEnclosingLineNumber(),
    functionColumn: site.getEnclosingColumnNumber(),
    functionName: site.getFunctionName(),
    methodName: site.getMethodName(),
    typeName: site.getTypeName(),
    evalOrigin: site.getEvalOrigin(),
    promiseIndex: site.getPromiseIndex(),
    isAsync: site.isAsync(),
    isConstructor: site.isConstructor(),
    isEval: site.isEval(),
    isPromiseAll: site.isPromiseAll(),
    isToplevel: site.isToplevel(),
    text: site.toString(),
  };
}

/** One position can run under several names and receivers, and two scripts can have one name. */
function isCopyOf(known: CallSiteCopy, site: V8CallSite): boolean {
  return (
    known.isAsync === site.isAsync() &&
    known.typeName === site.getTypeName() &&
    known.functionName === site.getFunctionName() &&
    known.line === site.getLineNumber()
  );
}

function sharedCopyOf(site: V8CallSite): CallSiteCopy {
  const scriptName = site.getScriptNameOrSourceURL() ?? '';
  const position = site.getPosition();
  if (scriptName === '') return copyOf(site, scriptName, position);
  const known = knownFrames[scriptName]?.[position];
  if (known && isCopyOf(known, site)) return known;

  if (!known && ++knownFrameCount > MAX_KNOWN_FRAMES) {
    knownFrames = newTable();
    knownFrameCount = 1;
  }
  const copy = copyOf(site, scriptName, position);
  const ofScript = knownFrames[scriptName] ?? newTable();
  ofScript[position] = copy;
  knownFrames[scriptName] = ofScript;
  return copy;
}

/** The frames that called `below`, less the innermost `skipped`. There are none when it is not on the stack. */
export function copyStack(below: Callee, limit = MAX_FRAMES, skipped = 0): StackCopy {
  const sites = prepareStackCopies()(below, limit) ?? [];
  if (typeof sites === 'string') return sites;
  const copies: CallSiteCopy[] = [];
  for (let index = skipped; index < sites.length; index++)
    copies[copies.length] = sharedCopyOf(sites[index] as V8CallSite);
  return copies;
}
