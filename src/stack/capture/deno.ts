// Deno's call sites are copies that lack a function's start, and it has already applied source maps to them. For
// a package that ships maps but no sources, it pairs the built file's name with the source's line. So frames are
// read from V8's own text, except in the files that Deno compiles in memory, which only Deno can map.
import vm from 'node:vm';
import type { Callee } from '../../recording/probe/stack-copy';
import type { Frame } from '../frame';
import { parseFrame } from './parse';

export interface DenoStack {
  /** Each frame as Deno has mapped it. */
  mapped: string[];
  /** The same frames, unmapped. */
  text: string;
}

type Capture = (below: Callee, limit: number) => DenoStack | string;

/** V8 formats a stack by itself when it is in the middle of formatting another. */
const CAPTURE_SOURCE = `{
  const E = Error;
  const take = (below) => {
    const holder = {};
    E.captureStackTrace(holder, below);
    return holder.stack;
  };
  (below, limit) => {
    E.stackTraceLimit = limit;
    E.prepareStackTrace = (_, callSites) => ({ mapped: callSites.map(String), text: take(below) });
    const stack = take(below);
    E.prepareStackTrace = undefined;
    return stack;
  };
}`;

let capture: Capture | undefined;

export function copyStackOnDeno(below: Callee, limit: number): DenoStack | string {
  capture ??= vm.runInNewContext(CAPTURE_SOURCE) as Capture;
  return capture(below, limit);
}

const FRAME_START = '\n    at ';
const COMPILED_IN_MEMORY = /\.([cm]?ts|[jt]sx)$/;

/** Deno's own files get the names by which the frame filter and the module loading rule know Node's. */
function asInNode(frame: Frame): Frame {
  if (frame.file === 'node:module' && frame.functionName === 'require')
    return { ...frame, file: 'node:internal/modules/helpers' };
  return frame.file.startsWith('ext:') ? { ...frame, file: `node:${frame.file}` } : frame;
}

export function framesOnDeno({ mapped, text }: DenoStack): Frame[] {
  const unmapped = text.split(FRAME_START).slice(1);
  if (unmapped.length !== mapped.length) return [];
  return mapped.flatMap((line, index) => {
    const running = parseFrame(`    at ${unmapped[index]}`);
    const frame = running && COMPILED_IN_MEMORY.test(running.file) ? parseFrame(`    at ${line}`) : running;
    return frame ? asInNode(frame) : [];
  });
}
