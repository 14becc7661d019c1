export interface SampledStack {
  /** Innermost first. */
  functions: readonly string[];
  weightMs: number;
  /** All of its time is known to have gone on one built-in. */
  isInApi: boolean;
}

/** A function that is on the stack for this share of the time is the cause. */
export const MOST = 0.8;
// With few samples, a helper can be in most of them by chance, so it has to be in nearly all.
const LENIENCE_PER_SAMPLE = 0.01;

/**
 * The innermost function that is on the stack most of the time, or failing that the one that is there longest.
 * It has to lead by time and by votes, so that one sample that a busy machine delayed cannot decide.
 */
export function commonFunction(stacks: readonly SampledStack[]): { key: string; isInMost: boolean } {
  const medianMs = stacks.map(({ weightMs }) => weightMs).sort((a, b) => a - b)[stacks.length >> 1] ?? 0;
  const total = { ms: 0, votes: 0, apiMs: 0 };
  const functions = new Map<string, { ms: number; votes: number; depth: number }>();
  for (const { functions: stack, weightMs, isInApi } of stacks) {
    const votes = isInApi ? weightMs : Math.min(weightMs, 2 * medianMs);
    total.ms += weightMs;
    total.votes += votes;
    total.apiMs += isInApi ? weightMs : 0;
    [...new Set(stack)].forEach((key, depth) => {
      const seen = functions.get(key) ?? { ms: 0, votes: 0, depth: 0 };
      functions.set(key, {
        ms: seen.ms + weightMs,
        votes: seen.votes + votes,
        depth: seen.depth + depth * weightMs,
      });
    });
  }
  const isMeasured = total.apiMs >= total.ms * MOST;
  const needed = isMeasured ? MOST : Math.max(MOST, 1 - stacks.length * LENIENCE_PER_SAMPLE);
  const ranked = [...functions].map(([key, { ms, votes, depth }]) => ({
    key,
    share: Math.min(needed, ms / total.ms, votes / total.votes),
    depth: depth / ms,
  }));
  const [best] = ranked.sort((a, b) => b.share - a.share || a.depth - b.depth);
  return { key: best?.key ?? '', isInMost: best?.share === needed };
}
