import vm from 'node:vm';
import { ownValue } from '../../util/app-code';

const FRAME_START = '\n    at ';
const MAP_FLAG = '--enable-source-maps';
// Node falls back on the main realm's formatter, which is where Jest puts its own.
const MainError = vm.runInThisContext('Error') as ErrorConstructor;
// Not a real error, whose own stack would keep the request that first needed it alive.
const placeholder = Object.create(Error.prototype) as Error;

/** Whether `formatCallSite` would run code that is not Node's own. Safe inside a probe. */
export function hasForeignFormatter(): boolean {
  return [Error, MainError].some((host) => {
    const { value, get } = Reflect.getOwnPropertyDescriptor(host, 'prepareStackTrace') ?? {};
    return get !== undefined || (value !== undefined && ownValue(value, 'name') !== 'ErrorPrepareStackTrace');
  });
}

/** Whether Node has mapped stack traces from the start. Scripts loaded before that was switched on have no maps. */
export function isNodeMapping(): boolean {
  const hasFlag =
    process.execArgv.includes(MAP_FLAG) || process.env.NODE_OPTIONS?.includes(MAP_FLAG) === true;
  return hasFlag && process.sourceMapsEnabled && Error.prepareStackTrace?.name === 'ErrorPrepareStackTrace';
}

/**
 * The line that an ordinary `Error` would have for this call site, through the host's own formatter.
 * Source-map formatters take the function's name from the caller's frame, so that goes along.
 */
export function formatCallSite(callSite: NodeJS.CallSite, caller?: NodeJS.CallSite): string {
  // Node takes none from another script, but would decode that script's map.
  const needsCaller = caller && (!isNodeMapping() || caller.getFileName() === callSite.getFileName());
  const callSites = needsCaller ? [callSite, caller] : [callSite];
  try {
    const host = typeof Error.prepareStackTrace === 'function' ? Error : MainError;
    const stack: unknown = host.prepareStackTrace?.(placeholder, callSites);
    const lines = typeof stack === 'string' ? stack.split(FRAME_START).slice(1) : [];
    if (lines.length === callSites.length) return `    at ${lines[0]}`;
  } catch {
    // A broken formatter leaves V8's own text.
  }
  return plainCallSite(callSite);
}

export function plainCallSite(callSite: NodeJS.CallSite): string {
  return `    at ${(callSite as { toString(): string }).toString()}`;
}

/** A stand-in that points at the start of the call site's function, for the formatter to map. */
export function atFunctionStart(callSite: NodeJS.CallSite): NodeJS.CallSite {
  const line = callSite.getEnclosingLineNumber();
  const column = callSite.getEnclosingColumnNumber();
  const original = callSite as unknown as Record<string, () => unknown>;
  const methods: Record<string, () => unknown> = {};
  for (const name of Object.getOwnPropertyNames(Object.getPrototypeOf(callSite))) {
    if (name !== 'constructor') methods[name] = (): unknown => original[name]?.();
  }
  // Formatters copy call sites by their prototype's own methods.
  return Object.create({
    ...methods,
    getLineNumber: () => line,
    getColumnNumber: () => column,
    toString: () => `<anonymous> (${callSite.getScriptNameOrSourceURL()}:${line}:${column})`,
  }) as NodeJS.CallSite;
}
