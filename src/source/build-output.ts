// Tells a bundler's or compiler's output from hand-written code. Each sign errs towards hand-written: a
// folder named `build` or `dist`, or one long line, proves nothing.
import type { Task } from '../util/task';
import type { Position } from './position';
import type { SourceFiles } from './source-files';
import { LINE_BREAK, type SourceText } from './source-text';

// Where Next.js, Nuxt, SvelteKit and Astro write their server code.
const OUTPUT_FOLDER =
  /\/(?:\.(?:next|output)\/server\/|\.svelte-kit\/|(?:dist|build)\/server\/(?:chunks\/|entry\.mjs$))/;
// What esbuild and webpack, and what tsc, put at the top of a file.
const BUNDLE_PREAMBLE = /^(?:var __(?:create|defProp|getOwnPropNames) = Object\.|\/\*{6}\/ \()/m;
const TSC_PREAMBLE = /^Object\.defineProperty\(exports, "__esModule"/m;
const PREAMBLE_CHARS = 4096;
const MINIFIED_LINE_CHARS = 500;
// Code that goes on with no space after a call, as in `a(),b();c()`. Long strings and data have none.
const TIGHT_CODE = /\)[,;{}]\S/g;
const MIN_TIGHT_PLACES = 5;

function isMinifiedAt(text: SourceText, { line, column }: Position): boolean {
  const start = text.offsetOf(line, Math.max(1, column - MINIFIED_LINE_CHARS));
  if (start === undefined) return false;
  const [code = ''] = text.slice(start, start + 2 * MINIFIED_LINE_CHARS).split(LINE_BREAK, 1);
  return code.length >= MINIFIED_LINE_CHARS && (code.match(TIGHT_CODE)?.length ?? 0) >= MIN_TIGHT_PLACES;
}

/** The kind of build output that the position is in, if it has no usable source map. `compiled` is still readable. */
export function* unmappedOutputAt(
  files: SourceFiles,
  position: Position,
): Task<'bundled' | 'compiled' | undefined> {
  const { file } = position;
  if (yield* files.map(file)) return undefined;
  const text = yield* files.text(file);
  const head = text?.slice(0, PREAMBLE_CHARS) ?? '';
  if (OUTPUT_FOLDER.test(file) || BUNDLE_PREAMBLE.test(head) || (text && isMinifiedAt(text, position)))
    return 'bundled';
  return TSC_PREAMBLE.test(head) || (yield* files.hasMapComment(file)) ? 'compiled' : undefined;
}
