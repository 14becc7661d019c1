// Adds up the calls that one callback made from one call site.
import { greatest, groupBy, sum } from '../util/lists';
import type { Block, Charge } from '../policy/block';
import { addTallies, isCheap } from '../harm';

/** One for each stack. */
export type SiteCalls = readonly [Charge, ...Charge[]];

const MAX_PATHS = 16;

export const isAuxiliary = ({ block: { evidence } }: Charge): boolean =>
  evidence.cause === 'call' && !!evidence.api.isAuxiliary;

const ownMsOf = (charges: readonly Charge[]): number => sum(charges, ({ block }) => block.ownMs);
const pathsOf = ({ evidence }: Block): readonly number[] => (evidence.cause === 'call' ? evidence.paths : []);

/** The calls of the API that the issue is named after: the one that took the time, or else one that does the work. */
function namesake(calls: SiteCalls): SiteCalls {
  const byApi = [...groupBy(calls, ({ site }) => site.api ?? '').values()];
  const dearest = greatest(byApi, ownMsOf) ?? calls;
  return isCheap(ownMsOf(dearest)) ? (byApi.find(([first]) => !isAuxiliary(first)) ?? dearest) : dearest;
}

/** One charge for a site's calls and its `guests`, the calls that join them. Only its own API's are counted. */
export function addUp(calls: SiteCalls, guests: readonly Charge[] = []): Charge {
  if (calls.length === 1 && guests.length === 0) return calls[0];
  const named = namesake(calls);
  const [{ block, site }] = named;
  const blocks = [...calls, ...guests].map((each) => each.block);
  const durationMs = sum(blocks, (each) => each.durationMs);
  const { totalMs, estimated } = blocks.map(({ tally }) => tally).reduce(addTallies);
  // A call on a descriptor has no path of its own, and goes by that of its `open`.
  const withPaths = pathsOf(block).length > 0 ? named.map((each) => each.block) : blocks;
  const paths = [...new Set(withPaths.flatMap(pathsOf))].slice(0, MAX_PATHS);
  return {
    site,
    block: {
      ...block,
      evidence: block.evidence.cause === 'call' ? { ...block.evidence, paths } : block.evidence,
      startedAt: Math.min(...blocks.map((each) => each.startedAt)),
      endedAt: Math.max(...blocks.map((each) => each.endedAt)),
      durationMs,
      ownMs: sum(blocks, (each) => each.ownMs),
      calls: sum(named, (each) => each.block.calls),
      tally: { count: sum(named, (each) => each.block.tally.count), totalMs, maxMs: durationMs, estimated },
      wasSentEarly: blocks.some((each) => each.wasSentEarly),
    },
  };
}

/** For `cooldownMs: 0`: a charge for each call, with the harm of them all. `joinsAuxiliary` folds those in. */
export function keepApart(calls: SiteCalls, guests: readonly Charge[], joinsAuxiliary: boolean): Charge[] {
  const working = joinsAuxiliary ? calls.filter((call) => !isAuxiliary(call)) : [];
  const [first = calls[0], ...rest] = working.length > 0 ? working : calls;
  const folded = [...(working.length > 0 ? calls.filter(isAuxiliary) : []), ...guests];
  const ownMs = ownMsOf([...calls, ...guests]);
  return [addUp([first], folded), ...rest].map(({ block, site }) => ({ site, block: { ...block, ownMs } }));
}
