// Tells a bundler's or compiler's output from hand-written code. Each sign errs towards hand-written: a
// folder named `build` or `dist`, or one long line, proves nothing.
import type { Task } from '../util/task';
import type { Position } from './position';
import type { SourceFiles } from './source-files';
import { LINE_BREAK, type SourceText } from './source-text';

// Where Next.js, Nuxt, SvelteKit and Astro write their server code.
const OUTPUT_FOLDER =
  /\/(?:\.(?:next|output)\/server\/|\.svelte-kit\/|(?:dist|build)\/server\/(?:chunks\/|entry\.mjs$))/;
// What esbuild, webpack and tsc put at the top of a file.
const PREAMBLE =
  /^(?:var __(?:create|defProp|getOwnPropNames) = Object\.|\/\*{6}\/ \(|Object\.defineProperty\(exports, "__esModule")/m;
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

/** Whether the position is in a file that is evidently build output, and has no usable source map. */
export function* isUnmappedOutput(files: SourceFiles, position: Position): Task<boolean> {
  const { file } = position;
  if (yield* files.map(file)) return false;
  if (OUTPUT_FOLDER.test(file) || (yield* files.hasMapComment(file))) return true;
  const text = yield* files.text(file);
  return text !== undefined && (PREAMBLE.test(text.slice(0, PREAMBLE_CHARS)) || isMinifiedAt(text, position));
}
