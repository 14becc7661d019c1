// Reads Node's own frames, which the frame filter drops, for what they say of a stall.
import type { Frame } from '../../stack/frame';

const MODULE = /^node:(?:internal\/)?(?:deps\/)?_?([a-z\d]+)/;
// These run every callback, whoever's it is.
const PLUMBING = new Set(
  'process async events timers per util validators errors sentry diagnostics'.split(' '),
);
const FED_BY_IO = /^node:(?:_http_|net$|zlib$|internal\/(?:stream_base|http2|fs\/))/;

/** The outermost of Node's modules that is at work, such as `streams`. */
export function nodeModuleOf(frames: readonly Frame[]): string | undefined {
  const names = frames.flatMap(({ file, isAsync }) => (isAsync ? [] : (MODULE.exec(file)?.[1] ?? [])));
  const name = names.findLast((each) => !PLUMBING.has(each));
  return name?.endsWith('stream') || name === 'webstreams' ? 'streams' : name;
}

/** A stream is reading or writing, with no socket or file beneath it whose next chunk would take a turn. */
export function isFedFromMemory(frames: readonly Frame[]): boolean {
  const files = frames.filter(({ isAsync }) => !isAsync).map(({ file }) => file);
  const has = (name: string): boolean => files.includes(`node:internal/streams/${name}`);
  const isFlowing = has('from') || (has('readable') && (has('writable') || has('transform')));
  return isFlowing && !files.some((file) => FED_BY_IO.test(file));
}
