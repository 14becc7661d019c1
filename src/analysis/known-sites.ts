import { type Block, type Charge, issueOf } from '../policy/block';
import { isCheap, MAX_SITES } from '../harm';
import { addUp } from './site-calls';
import type { Site } from './blame/blame-call';
import { MOST } from '../stack/blame/common-function';
import { type Frame, functionKey, positionKey } from '../stack/frame';
import { BoundedMap } from '../util/bounded-map';
import { groupBy, sum } from '../util/lists';

const keyOf = ({ evidence }: Block, frame: Frame): string =>
  evidence.cause === 'call' ? `${evidence.api.name} ${positionKey(frame)}` : functionKey(frame);

/** The sites that have held the loop for long. Their next blocks can be named at once, with no source read. */
export class KnownSites {
  readonly #sites = new BoundedMap<string, Site>(MAX_SITES);

  get isEmpty(): boolean {
    return this.#sites.size === 0;
  }

  add({ block, site }: Charge): void {
    if (site.frames[0]) this.#sites.set(keyOf(block, site.frames[0]), { ...site, frames: [] });
  }

  /** The long blocks among these whose site is known. */
  charge(blocks: readonly Block[]): Charge[] {
    const charges = blocks.flatMap((block) =>
      this.#sitesOf(block)
        .slice(0, 1)
        .map((site) => ({ block, site })),
    );
    return [...groupBy(charges, issueOf).values()]
      .flatMap((own) => (own[0].block.evidence.cause === 'call' ? addUp(own) : own))
      .filter(({ block }) => !isCheap(block.ownMs));
  }

  #sitesOf(block: Block): Site[] {
    const { evidence } = block;
    const sitesIn = (frames: readonly Frame[]): Site[] =>
      frames.flatMap((frame) => this.#sites.get(keyOf(block, frame)) ?? []);
    if (evidence.cause !== 'stall') return sitesIn(evidence.frames);
    const stacks = evidence.samples.map(({ frames, weightMs }) => ({ sites: sitesIn(frames), weightMs }));
    const timeIn = (site: Site): number =>
      sum(stacks, ({ sites, weightMs }) => (sites.includes(site) ? weightMs : 0));
    return [...new Set(stacks.flatMap(({ sites }) => sites))].filter(
      (site) => timeIn(site) >= block.ownMs * MOST,
    );
  }
}
