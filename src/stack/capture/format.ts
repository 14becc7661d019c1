import type { CallSiteCopy } from '../../recording/probe/stack-copy';
import { MainError } from '../../recording/probe/stack-formatter';

const FRAME_START = '\n    at ';
const MAP_FLAG = '--enable-source-maps';
// Not a real error, whose own stack would keep the request that first needed it alive.
const placeholder = Object.create(Error.prototype) as Error;

/** Whether Node has mapped stack traces from the start. Scripts loaded before that was switched on have no maps. */
export function isNodeMapping(): boolean {
  const hasFlag =
    process.execArgv.includes(MAP_FLAG) || process.env.NODE_OPTIONS?.includes(MAP_FLAG) === true;
  return hasFlag && process.sourceMapsEnabled && Error.prepareStackTrace?.name === 'ErrorPrepareStackTrace';
}

/** A stand-in that a formatter can read. As for strict code, it has no function and no `this`. */
function asV8CallSite(copy: CallSiteCopy): NodeJS.CallSite {
  // Formatters clone a call site by its prototype's own methods.
  return Object.create({
    getThis: () => undefined,
    getFunction: () => undefined,
    getScriptHash: () => '',
    getScriptNameOrSourceURL: () => copy.scriptName || null,
    getFileName: () => copy.fileName,
    getLineNumber: () => copy.line,
    getColumnNumber: () => copy.column,
    getPosition: () => copy.position,
    getEnclosingLineNumber: () => copy.functionLine,
    getEnclosingColumnNumber: () => copy.functionColumn,
    getFunctionName: () => copy.functionName,
    getMethodName: () => copy.methodName,
    getTypeName: () => copy.typeName,
    getEvalOrigin: () => copy.evalOrigin,
    getPromiseIndex: () => copy.promiseIndex,
    isAsync: () => copy.isAsync,
    isConstructor: () => copy.isConstructor,
    isEval: () => copy.isEval,
    isNative: () => false,
    isPromiseAll: () => copy.isPromiseAll,
    isToplevel: () => copy.isToplevel,
    toString: () => copy.text,
  }) as NodeJS.CallSite;
}

/**
 * The line that an ordinary `Error` would have for this call site, through the app's own formatter.
 * Source-map formatters take the function's name from the caller's frame, so that goes along.
 */
export function formatCallSite(callSite: CallSiteCopy, caller?: CallSiteCopy): string {
  // Node takes none from another script, but would decode that script's map.
  const needsCaller = caller && (!isNodeMapping() || caller.fileName === callSite.fileName);
  const callSites = (needsCaller ? [callSite, caller] : [callSite]).map(asV8CallSite);
  try {
    const errorClass = typeof Error.prepareStackTrace === 'function' ? Error : MainError;
    const stack: unknown = errorClass.prepareStackTrace?.(placeholder, callSites);
    const lines = typeof stack === 'string' ? stack.split(FRAME_START).slice(1) : [];
    if (lines.length === callSites.length) return `    at ${lines[0]}`;
  } catch {
    // A broken formatter leaves V8's own text.
  }
  return plainCallSite(callSite);
}

export function plainCallSite({ text }: CallSiteCopy): string {
  return `    at ${text}`;
}

/** A call site that points at the start of this one's function, for the formatter to map. */
export function atFunctionStart(callSite: CallSiteCopy): CallSiteCopy {
  const { scriptName, functionLine: line, functionColumn: column } = callSite;
  return { ...callSite, line, column, text: `<anonymous> (${scriptName}:${line}:${column})` };
}
