// Fingerprint format 1, described in docs/grouping.md. Users' Sentry issues are keyed by what this file
// returns: any change to its output splits every issue they have.
import { createHash } from 'node:crypto';
import type { SourceText } from '../../source/source-text';
import type { Task } from '../../util/task';

export type Cause = 'call' | 'stall' | 'pool';

const WINDOW_CHARS = 1000;
const KEPT_CHARS = 80;
const HASH_CHARS = 12;
// With more, an id of digits alone could be scrubbed as a card number.
const ID_CHARS = 8;

function normaliseBreaks(text: string): string {
  return text.replace(/[\r\u2028\u2029]/g, '\n');
}

/** Keeps line breaks and visible ASCII, so that indentation and encoding make no difference. */
function normalise(text: string): string {
  return normaliseBreaks(text).replace(/[^\n!-~]+/g, '');
}

/** The index after the parenthesis that closes the one at `open`, or -1. */
function endOfGroup(text: string, open: number): number {
  for (let index = open, depth = 0; index < text.length; index++) {
    if (text[index] === '(') depth++;
    else if (text[index] === ')' && --depth === 0) return index + 1;
  }
  return -1;
}

/**
 * V8 and source maps point at a call's name, its parenthesis or its `await`, depending on the build and on
 * whether the caller is running or waiting. All of them lead to the same opening parenthesis.
 */
function findAnchor(restOfLine: string): number {
  let anchor = restOfLine.indexOf('(');
  if (anchor < 0) return 0;
  if (!/^\s*(return\s+)?await\b/.test(restOfLine)) return anchor;
  for (let end = endOfGroup(restOfLine, anchor); end > 0; end = endOfGroup(restOfLine, anchor)) {
    const chained = /^(\??\.[\w$#]+)*\(/.exec(restOfLine.slice(end));
    if (!chained) break;
    anchor = end + chained[0].length - 1;
  }
  return anchor;
}

function* countOccurrences(snippet: string, pieces: Iterable<string>, tail: string): Task<number> {
  let count = 0;
  let carried = '\n';
  const scan = (normalised: string): void => {
    const text = carried + normalised;
    for (let at = text.indexOf(snippet); at >= 0; at = text.indexOf(snippet, at + 1)) count++;
    carried = text.slice(Math.max(0, text.length - snippet.length + 1));
  };
  for (const piece of pieces) {
    scan(normalise(piece));
    yield;
  }
  scan(tail);
  return count;
}

function lineFrom(source: SourceText, offset: number): string {
  return normaliseBreaks(source.slice(offset, offset + WINDOW_CHARS)).split('\n', 1)[0] as string;
}

/** A hash of the line up to the end of the call, and which of the file's equal texts this one is. */
export function* identifyByText(source: SourceText, offset: number): Task<string> {
  const anchor = offset + findAnchor(lineFrom(source, offset));
  const leading =
    (anchor <= WINDOW_CHARS ? '\n' : '') + normalise(source.slice(anchor - WINDOW_CHARS, anchor));
  const before = leading.slice(Math.max(0, leading.lastIndexOf('\n'))).slice(-KEPT_CHARS);
  const trailing = `${normalise(lineFrom(source, anchor))}\n`;
  const end = trailing.startsWith('(') ? endOfGroup(trailing, 0) : -1;
  const after = trailing.slice(0, Math.min(KEPT_CHARS, end < 0 ? trailing.length : end));
  const ordinal = yield* countOccurrences(before + after, source.pieces(0, anchor), after);
  const hash = createHash('sha256').update(`${before} ${after}`).digest('hex').slice(0, HASH_CHARS);
  return `code:${hash}#${ordinal}`;
}

export function identifyByPosition(line: number, column: number): string {
  return `position:${line}:${column}`;
}

export const TOP_LEVEL_IDENTITY = 'top-level';

function escapeEntry(text: string): string {
  // eslint-disable-next-line no-control-regex -- these are the characters to escape
  return text.replace(/[\u0000-\u001f\u007f-\u009f\u2028\u2029%;{}]/g, (char) => encodeURIComponent(char));
}

/** Sentry joins entries with nothing between them and expands `{{ … }}`, hence prefixes and delimiters. */
export function fingerprintOf(cause: Cause, file: string, identity: string): string[] {
  return [`blocking:${cause};`, `file:${escapeEntry(file.normalize('NFC'))};`, `${identity};`];
}

/** A short name for the issue, which events, spans and metrics all carry. */
export function idOf(fingerprint: readonly string[]): string {
  return createHash('sha256').update(fingerprint.join('')).digest('hex').slice(0, ID_CHARS);
}

export function routeFingerprint(route: string): string[] {
  return [...unattributedFingerprint('stall'), `route:${escapeEntry(route)};`];
}

/** The fingerprint of an issue with no call site. `name` is what held the loop, where that is known. */
export function unattributedFingerprint(cause: Cause, name = 'unattributed'): string[] {
  return [`blocking:${cause};`, `${name};`];
}
