/**
 * Runs code that may use regular expressions on top of an interrupted stack, and puts back `RegExp.$1` and
 * its kin, which the app may be about to read. They cannot be assigned, so an equal match is made.
 */
export function keepingRegExpState(run: () => void): void {
  const { lastMatch, leftContext, rightContext, $1, $2, $3, $4, $5, $6, $7, $8, $9 } = RegExp;
  try {
    run();
  } finally {
    const input = leftContext + lastMatch + rightContext;
    const captures = [$1, $2, $3, $4, $5, $6, $7, $8, $9];
    const groups = captures
      .slice(0, captures.findLastIndex(Boolean) + 1)
      .map((text) => `(?=[^]{${input.indexOf(text)}}([^]{${text.length}}))`);
    const pattern = new RegExp(
      `(?<=^${groups.join('')}[^]{${leftContext.length}})[^]{${lastMatch.length}}`,
      'y',
    );
    pattern.lastIndex = leftContext.length;
    pattern.exec(input);
  }
}
