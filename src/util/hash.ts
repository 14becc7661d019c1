/** Folds a whole number into a hash. The result has 52 bits, so that thousands of them do not collide. */
export function mix(hash: number, value: number): number {
  const low = Math.imul(hash ^ value, 0x9e3779b1);
  const high = Math.imul(Math.floor(hash / 2 ** 32) + (low >>> 13) + value, 0x85ebca6b);
  return (high >>> 12) * 2 ** 32 + ((low ^ (low >>> 15)) >>> 0);
}

export function hashText(text: string): number {
  let hash = 1;
  for (let index = 0; index < text.length; index++) hash = mix(hash, text.charCodeAt(index));
  return hash;
}
