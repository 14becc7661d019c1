// Answers "who has most of this time" for stalls, bursts, the pool, spans and calls with the same cause.
import { type Frame, functionKey } from '../stack/frame';
import { sum } from '../util/lists';

/** A function that is on the stack for this share of the time is the cause. */
export const MOST = 0.8;
// With fewer repeat samples than this, nothing tells a callback's function from one of its helpers.
export const MIN_EVIDENCE = 4;
// With few samples, a helper can be in most of them by chance, so it has to be in nearly all.
const LENIENCE_PER_SAMPLE = 0.01;

export interface Timed {
  readonly ownMs: number;
  /** Set when all of the time is known to have gone on one built-in. */
  readonly api?: string | undefined;
}

export const timeOf = (samples: readonly Timed[]): number => sum(samples, ({ ownMs }) => ownMs);

export interface CallNode<Item> {
  /** The first frame at which it was seen. */
  readonly frame: Frame;
  /** The samples that have it on their stack, and their time. */
  readonly samples: Item[];
  totalMs: number;
  /** The time of the samples in which it is the innermost frame. */
  selfMs: number;
  /** The sum over its samples of the time multiplied by how many nodes are further in. */
  depthMs: number;
}

/**
 * Samples folded by function. Unlike a profiler's tree, it merges the paths that lead to one function, because a
 * call site is one issue whoever calls it. `keyOf` can make a node of each line instead.
 */
export class CallTree<Item extends Timed> {
  readonly samples: Item[] = [];
  totalMs = 0;
  readonly #nodes = new Map<string, CallNode<Item>>();

  constructor(private readonly keyOf: (frame: Frame) => string = functionKey) {}

  /** `frames` are those of the sample's frames that can be blamed, innermost first. */
  add(sample: Item, frames: readonly Frame[]): void {
    this.samples.push(sample);
    this.totalMs += sample.ownMs;
    let depth = 0;
    for (const frame of frames) {
      const key = this.keyOf(frame);
      const node = this.#nodes.get(key) ?? { frame, samples: [], totalMs: 0, selfMs: 0, depthMs: 0 };
      // A function that calls itself counts once.
      if (node.samples.at(-1) === sample) continue;
      this.#nodes.set(key, node);
      node.samples.push(sample);
      node.totalMs += sample.ownMs;
      if (depth === 0) node.selfMs += sample.ownMs;
      node.depthMs += depth * sample.ownMs;
      depth++;
    }
  }

  nodeAt(frame: Frame): CallNode<Item> | undefined {
    return this.#nodes.get(this.keyOf(frame));
  }

  innermostFirst(): CallNode<Item>[] {
    const depthOf = ({ depthMs, totalMs }: CallNode<Item>): number => depthMs / totalMs || 0;
    return [...this.#nodes.values()].sort((a, b) => depthOf(a) - depthOf(b));
  }

  /** The nodes that have any self time, those with most first. */
  bySelfTime(): CallNode<Item>[] {
    return [...this.#nodes.values()].filter(({ selfMs }) => selfMs > 0).sort((a, b) => b.selfMs - a.selfMs);
  }

  /**
   * The innermost node that is on the stack for `MOST` of the time. Failing that it is the innermost with over half,
   * so that a function has one issue on either side of `MOST`, or else the one that is there longest. A node has to
   * lead by time and by votes, so that one sample that a busy machine delayed cannot decide.
   */
  dominant(): { node: CallNode<Item>; hasMost: boolean } | undefined {
    const { samples, totalMs } = this;
    const medianMs = samples.map(({ ownMs }) => ownMs).sort((a, b) => a - b)[samples.length >> 1] ?? 0;
    const votesOf = ({ ownMs, api }: Item): number =>
      api === undefined ? Math.min(ownMs, 2 * medianMs) : ownMs;
    const allVotes = sum(samples, votesOf);
    const isMeasured = sum(samples, ({ ownMs, api }) => (api === undefined ? 0 : ownMs)) >= totalMs * MOST;
    const needed = isMeasured ? MOST : Math.max(MOST, 1 - samples.length * LENIENCE_PER_SAMPLE);
    const shares = this.innermostFirst().map((node) => ({
      node,
      share: Math.min(needed, node.totalMs / totalMs, sum(node.samples, votesOf) / allVotes),
    }));
    const [longest] = shares.toSorted((a, b) => b.share - a.share);
    const hasLeader = longest !== undefined && longest.share >= MOST;
    const best = hasLeader ? longest : (shares.find(({ share }) => share > 0.5) ?? longest);
    return best && { node: best.node, hasMost: best.share === needed };
  }
}
