let state = 0x2545f491;

/** From 0 up to 1. Not `Math.random`, since apps seed and mock that. */
export function random(): number {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) / 2 ** 32;
}
