import { parse } from 'stacktrace-parser';
import { toPath } from '../../util/paths';
import type { Frame } from '../frame';

// The parser's patterns backtrack, so a bound on the line keeps the whole linear.
const MAX_LINE_LENGTH = 1024;
const FRAME_LINE = /^\s*at (async )?(.*)$/s;
const ENDS_IN_POSITION = /:\d{1,9}:\d{1,9}\)?$/;

/** `scriptName` is the file as V8 gave it, which may be a URL. */
export type ParsedFrame = Frame & { readonly scriptName: string };

export function parseFrame(text: string): ParsedFrame | undefined {
  const match = text.length <= MAX_LINE_LENGTH && ENDS_IN_POSITION.test(text) && FRAME_LINE.exec(text);
  if (!match) return undefined;
  const [, async, rest = ''] = match;
  // A bare location with spaces or parentheses in it would be taken for a name and a location.
  const named = rest.endsWith(')') ? rest : `<anonymous> (${rest})`;
  const [parsed] = parse(`    at ${named}`);
  if (!parsed?.file || !parsed.lineNumber) return undefined;
  const isEval = rest.includes('(eval at ');
  const name = parsed.methodName.replace(/ \[as [^\]]*\]$/, '').replace(/^new /, '');
  return {
    file: isEval ? '' : toPath(parsed.file),
    scriptName: parsed.file,
    line: parsed.lineNumber,
    column: parsed.column ?? 1,
    functionName: name.endsWith('>') ? '' : name.slice(name.lastIndexOf('.') + 1),
    functionLine: 0,
    functionColumn: 0,
    isAsync: async !== undefined,
    isEval,
    isEsModule: parsed.file.startsWith('file:'),
    text,
    functionText: text,
  };
}

export function parseStack(stack: string): ParsedFrame[] {
  return stack.split('\n').flatMap((line) => parseFrame(line.trimEnd()) ?? []);
}
