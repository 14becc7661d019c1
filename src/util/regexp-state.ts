const STRIDE = 256;

/** A pattern for any `length` characters. In strides, since V8's regex stack grows with each repeat. */
function anyOf(length: number): string {
  return `(?:${'.'.repeat(STRIDE)}){${Math.floor(length / STRIDE)}}.{${length % STRIDE}}`;
}

/**
 * Runs code that may use regular expressions on top of the app's stack, and puts back `RegExp.$1` and its kin,
 * which the app may be about to read. They cannot be assigned, so an equal match is made.
 */
export function keepingRegExpState<Result>(run: () => Result): Result {
  const { input, lastMatch, lastParen, leftContext, rightContext, $1, $2, $3, $4, $5, $6, $7, $8, $9 } =
    RegExp;
  try {
    return run();
  } finally {
    const subject = leftContext + lastMatch + rightContext;
    const groups = [$1, $2, $3, $4, $5, $6, $7, $8, $9, lastParen].map((text) =>
      text ? `(?=${anyOf(subject.indexOf(text))}(${anyOf(text.length)}))` : '()',
    );
    const before = `(?<=^${groups.join('')}${anyOf(leftContext.length)})`;
    const pattern = new RegExp(before + anyOf(lastMatch.length), 'sy');
    pattern.lastIndex = leftContext.length;
    pattern.exec(subject);
    Reflect.set(RegExp, 'input', input);
  }
}
