import { runInCleanRealm } from '../../util/app-code';
import { BoundedMap } from '../../util/bounded-map';
import { hashText, mix } from '../../util/hash';
import { keepingRegExpState } from '../../util/regexp-state';
import { RUNTIME } from '../../util/runtime';
import type { AnyFunction } from '../../util/wrapper';
import { DENO_CAPTURE_SOURCE, type DenoStack, framesOnDeno } from './deno';
import { atFunctionStart, formatCallSite } from './format';
import type { Frame } from '../frame';
import { parseStack } from './parse';
import { toPath } from '../../util/paths';

type Capture = (below: AnyFunction, limit: number) => NodeJS.CallSite[] | DenoStack | string | undefined;

const MAX_FRAMES = 200;
const HASHED_FRAMES = 40;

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

let capture: Capture | undefined;
const hashes = new BoundedMap<string, number>(5000);
const paths = new BoundedMap<string, string>(5000);

/** Reads each field when it is asked for: most frames of most stacks are never looked at. */
class LiveFrame implements Frame {
  #file: string | undefined;

  constructor(
    readonly callSite: NodeJS.CallSite,
    readonly caller: NodeJS.CallSite | undefined,
  ) {}

  get file(): string {
    if (this.#file === undefined) {
      const name = this.callSite.getScriptNameOrSourceURL() ?? '';
      this.#file = paths.get(name);
      if (this.#file === undefined) {
        // A data URL holds the module's whole source.
        if (name.startsWith('data:')) this.#file = 'data:';
        else paths.set(name, (this.#file = toPath(name)));
      }
    }
    return this.#file;
  }
  get line(): number {
    return this.callSite.getLineNumber() ?? 0;
  }
  get column(): number {
    return this.callSite.getColumnNumber() ?? 0;
  }
  get functionName(): string {
    const name = this.callSite.getFunctionName() ?? '';
    // V8 names a few built-ins with their type already.
    const lacksType = !this.file && !this.isEval && !name.includes('.');
    return lacksType ? `${this.callSite.getTypeName() ?? ''}.${name}` : name;
  }
  get functionLine(): number {
    return this.callSite.getEnclosingLineNumber() ?? 0;
  }
  get functionColumn(): number {
    return this.callSite.getEnclosingColumnNumber() ?? 0;
  }
  get isAsync(): boolean {
    return this.callSite.isAsync();
  }
  get isEval(): boolean {
    return this.callSite.isEval();
  }
  get isEsModule(): boolean {
    return this.callSite.getFileName()?.startsWith('file:') ?? false;
  }
  get text(): string {
    return formatCallSite(this.callSite, this.caller);
  }
  get functionText(): string {
    return formatCallSite(atFunctionStart(this.callSite));
  }
}

function hashOf(text: string): number {
  let hash = hashes.get(text);
  if (hash === undefined) hashes.set(text, (hash = hashText(text)));
  return hash;
}

/** Equal for equal stacks. It reads offsets, since a line number makes V8 index the whole script. */
export function hashStack(frames: readonly Frame[], seed: string): number {
  let hash = hashOf(seed);
  for (const frame of frames.slice(0, HASHED_FRAMES)) {
    const offset = frame.callSite?.getPosition() ?? mix(frame.line, frame.column);
    hash = mix(mix(hash, hashOf(frame.file)), offset);
  }
  return hash;
}

/** Making the realm takes milliseconds and cannot be done inside a probe, so it is done at start. */
export function prepareCapture(): Capture {
  return (capture ??= runInCleanRealm(RUNTIME === 'deno' ? DENO_CAPTURE_SOURCE : CAPTURE_SOURCE) as Capture);
}

function liveFrames(callSites: readonly NodeJS.CallSite[], skipped: number): Frame[] {
  const frames: Frame[] = [];
  for (let index = skipped; index < callSites.length; index++)
    frames[frames.length] = new LiveFrame(callSites[index] as NodeJS.CallSite, callSites[index + 1]);
  return frames;
}

/** The frames that called `below`; none when it is not on the stack. */
export function captureStack(below: AnyFunction, limit = MAX_FRAMES): Frame[] {
  const stack = prepareCapture()(below, limit) ?? [];
  // V8 gives text while it is in the middle of formatting another stack.
  if (typeof stack === 'string') return keepingRegExpState(() => parseStack(stack));
  return 'length' in stack ? liveFrames(stack, 0) : keepingRegExpState(() => framesOnDeno(stack));
}

/** The same, less the innermost `skipped`. It parses no text, and uses no built-in that the app can replace. */
export function captureInProbe(below: AnyFunction, skipped = 0): Frame[] {
  const stack = prepareCapture()(below, MAX_FRAMES);
  return typeof stack === 'object' && 'length' in stack ? liveFrames(stack, skipped) : [];
}
