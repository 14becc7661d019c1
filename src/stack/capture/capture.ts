// Takes stacks inside wrappers, and makes frames of them afterwards.
import {
  type Callee,
  type CallSiteCopy,
  copyStack,
  MAX_FRAMES,
  prepareStackCopies,
  type StackCopy,
} from '../../recording/probe/stack-copy';
import { BoundedMap } from '../../util/bounded-map';
import { hashText, mix } from '../../util/hash';
import { toPath } from '../../util/paths';
import { RUNTIME } from '../../util/runtime';
import type { Frame } from '../frame';
import { copyStackOnDeno, type DenoStack, framesOnDeno } from './deno';
import { atFunctionStart, formatCallSite } from './format';
import { parseStack } from './parse';

/** A stack as it was taken: plain data that has not been parsed. */
export type RawStack = StackCopy | DenoStack;

const HASHED_FRAMES = 40;
const hashes = new BoundedMap<string, number>(5000);
const paths = new BoundedMap<string, string>(5000);

function pathOf(scriptName: string): string {
  let path = paths.get(scriptName);
  if (path !== undefined) return path;
  // A data URL holds the module's whole source.
  if (scriptName.startsWith('data:')) return 'data:';
  path = toPath(scriptName);
  paths.set(scriptName, path);
  return path;
}

/** Works out each field when it is asked for: most frames of most stacks are never looked at. */
class CopiedFrame implements Frame {
  #file: string | undefined;

  constructor(
    readonly callSite: CallSiteCopy,
    readonly caller: CallSiteCopy | undefined,
  ) {}

  get file(): string {
    this.#file ??= pathOf(this.callSite.scriptName);
    return this.#file;
  }
  get line(): number {
    return this.callSite.line ?? 0;
  }
  get column(): number {
    return this.callSite.column ?? 0;
  }
  get functionName(): string {
    const name = this.callSite.functionName ?? '';
    // V8 names a few built-ins with their type already.
    const lacksType = !this.file && !this.isEval && !name.includes('.');
    return lacksType ? `${this.callSite.typeName ?? ''}.${name}` : name;
  }
  get functionLine(): number {
    return this.callSite.functionLine ?? 0;
  }
  get functionColumn(): number {
    return this.callSite.functionColumn ?? 0;
  }
  get isAsync(): boolean {
    return this.callSite.isAsync;
  }
  get isEval(): boolean {
    return this.callSite.isEval;
  }
  get isEsModule(): boolean {
    return this.callSite.fileName?.startsWith('file:') ?? false;
  }
  get text(): string {
    return formatCallSite(this.callSite, this.caller);
  }
  get functionText(): string {
    return formatCallSite(atFunctionStart(this.callSite));
  }
}

const isCopied = (stack: RawStack): stack is readonly CallSiteCopy[] => Array.isArray(stack);
const textOf = (stack: string | DenoStack): string => (typeof stack === 'string' ? stack : stack.text);

/** Does the slow part of the first capture ahead of time. */
export function prepareCapture(): void {
  if (RUNTIME === 'deno') copyStackOnDeno(prepareCapture, 0);
  else prepareStackCopies();
}

/** The stack that called `below`. It is empty when `below` is not on it. */
export function captureStack(below: Callee, limit = MAX_FRAMES): RawStack {
  return RUNTIME === 'deno' ? copyStackOnDeno(below, limit) : copyStack(below, limit);
}

export function isEmptyStack(stack: RawStack): boolean {
  return isCopied(stack) ? stack.length === 0 : !textOf(stack).includes('\n');
}

/** Not for use inside the app's calls: parsing a stack that came as text would overwrite its `RegExp.$1`. */
export function toFrames(stack: RawStack): Frame[] {
  if (isCopied(stack)) return stack.map((callSite, index) => new CopiedFrame(callSite, stack[index + 1]));
  return typeof stack === 'string' ? parseStack(stack) : framesOnDeno(stack);
}

/** Safe inside the app's calls, since it parses nothing. A stack that came as text gives no frames. */
export function toFramesUnlessText(stack: RawStack): Frame[] {
  return isCopied(stack) ? toFrames(stack) : [];
}

function hashOf(text: string): number {
  const known = hashes.get(text);
  if (known !== undefined) return known;
  const hash = hashText(text);
  hashes.set(text, hash);
  return hash;
}

/** Equal for equal stacks. */
export function hashStack(stack: RawStack, seed: string): number {
  let hash = hashOf(seed);
  if (!isCopied(stack)) return mix(hash, hashText(textOf(stack)));
  for (const { scriptName, position } of stack.slice(0, HASHED_FRAMES))
    hash = mix(mix(hash, hashOf(pathOf(scriptName))), position);
  return hash;
}
