// V8 takes a waiting sample at the next function entry or turn of a loop. In a loop of native calls, that is the
// entry of whichever helper runs between them. A helper's source tells whether it could have spent the time.

/** `trivial` cannot take long, `noLoop` can only through what it calls, and `unknown` may have a loop. */
export type Shape = 'trivial' | 'noLoop' | 'unknown';

export const MAX_SHORT_FUNCTION_CHARS = 400;

const QUICK_CALLS = new Set(
  `if switch return typeof Number String Boolean isNaN isFinite isArray abs min max floor ceil round now
   push pop get set has add at slice trim padStart padEnd toFixed charCodeAt toLowerCase toUpperCase`.split(
    /\s+/,
  ),
);
const LOOP = /\b(?:for|while)\b/;
// A spread, a constructor, a power of a BigInt.
const MAY_BE_SLOW = /\.{3}|\bnew\b|\*\*/;
const CALL = /([\w$]+|[)\].])\s*\(/g;
// The parameters, and then the body's first character.
const HEAD = /^(?:[^()=]*\([^()]*\)[^{=]*|[\w$\s]+)(?:=>\s*|(?=\{))/;

function bodyOf(code: string): string | undefined {
  const start = HEAD.exec(code)?.[0].length;
  if (start === undefined) return undefined;
  for (let at = start, depth = 0; at < code.length; at++) {
    const character = code.charAt(at);
    if ('([{'.includes(character)) depth++;
    else if (')]}'.includes(character)) depth--;
    const hasEnded =
      code[start] === '{' ? depth === 0 : depth < 0 || (depth === 0 && ';,'.includes(character));
    if (hasEnded) return code.slice(start, at);
  }
  return undefined;
}

/** `code` starts where the function does, and may go on past its end. */
export function shapeOf(code: string): Shape {
  const body = bodyOf(code);
  if (body === undefined || LOOP.test(body)) return 'unknown';
  const isQuick = [...body.matchAll(CALL)].every(([, name = '']) => QUICK_CALLS.has(name));
  return isQuick && !MAY_BE_SLOW.test(body) ? 'trivial' : 'noLoop';
}
