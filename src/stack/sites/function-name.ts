// V8's name for a function in a built file may be a minifier's. This finds the name that its author gave it.
import type { Position } from '../../source/position';
import type { SourceFiles } from '../../source/source-files';
import type { SourceText } from '../../source/source-text';
import type { Task } from '../../util/task';
import { type Frame, isTopLevel } from '../frame';
import type { Origin } from './origin';

interface CodeAround {
  before: string;
  from: string;
}

const AROUND_CHARS = 160;
const DECLARATION = /^(?:async\s+)?(?:function\b\s*\*?\s*)?(?!function\b|async\b)([\w$]+)\s*[(<]/;
// Without the keyword or an arrow, a method's head looks just like a call.
const SURELY_FUNCTION = /^(?:async\s*)?(?:function\b|(?:[\w$]+|\([^()]*\)(?::[^=]+)?)\s*=>)/;
// The variable that the function is assigned to, with or without a type. A minifier drops the parentheses around one
// parameter, so that the map points inside them.
const ASSIGNMENT = /(?:\b(?:const|let|var)\s+([\w$]+)\s*:[^;\n]*|([\w$]+)\s*)=\s*(?:async\s*)?\(?\s*$/;
const KEYWORDS = /^(?:async\s+)?(?:function\b\s*\*?|class\b)\s*(?=[\w$])/;
const ASSIGNED_ON_LINE = /[\w$]+ ?= ?$/;

/** The name in the declaration that `code` starts with, if it starts with one. */
export function declaredNameIn(code: string): string | undefined {
  return DECLARATION.exec(code)?.[1];
}

function codeAround(source: SourceText | undefined, { line, column }: Position): CodeAround | undefined {
  const offset = source?.offsetOf(line, column);
  if (!source || offset === undefined) return undefined;
  return {
    before: source.slice(offset - AROUND_CHARS, offset),
    from: source.slice(offset, offset + AROUND_CHARS),
  };
}

function nameInSource({ before, from }: CodeAround, runningName: string): string {
  // A map may have no entry for an anonymous function, and then points at the call that it is passed to.
  if (!runningName && !SURELY_FUNCTION.test(from)) return '';
  const declared = declaredNameIn(from);
  if (declared) return declared === 'constructor' ? runningName : declared;
  const [, typed, assigned = typed] = ASSIGNMENT.exec(before) ?? [];
  // A property's name is not minified, and V8 gives it with its object, as in `exports.list`.
  return !assigned || runningName.endsWith(`.${assigned}`) ? runningName : assigned;
}

/** A map that has no sources still has the original of each identifier that was renamed. */
function* nameInMap(files: SourceFiles, start: Position): Task<string | undefined> {
  const code = codeAround(yield* files.text(start.file), start);
  if (!code) return undefined;
  const shift =
    KEYWORDS.exec(code.from)?.[0].length ?? -(ASSIGNED_ON_LINE.exec(code.before)?.[0].length ?? 0);
  return shift ? yield* files.originalName({ ...start, column: start.column + shift }) : undefined;
}

/** `start` is the origin of the start of the frame's function. Empty for an anonymous function. */
export function* originalNameOf(files: SourceFiles, frame: Frame, start: Origin): Task<string> {
  const { file, functionName, functionLine, functionColumn } = frame;
  if (!start.built || !functionLine || isTopLevel(frame)) return functionName;
  const embedded = yield* files.embeddedText(start.built);
  const source =
    embedded ?? ((yield* files.changedSinceStart(start.file)) ? undefined : yield* files.text(start.file));
  const code = codeAround(source, start);
  if (code) return nameInSource(code, functionName);
  if (!functionName || functionName.includes('.')) return functionName;
  return (yield* nameInMap(files, { file, line: functionLine, column: functionColumn })) ?? functionName;
}
