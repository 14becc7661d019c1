// Adds up the calls that one callback made from one call site.
import { addTallies, isCheap } from '../harm';
import { MAX_PATHS } from '../recording/turn';
import { greatest, groupBy, sum } from '../util/lists';
import type { Finding } from './finding';

/** The findings at one call site, one for each stack. */
type SiteCalls = readonly [Finding, ...Finding[]];

export const isAuxiliary = ({ api }: Finding): boolean => !!api?.isAuxiliary;

const ownMsOf = (findings: readonly Finding[]): number => sum(findings, ({ ownMs }) => ownMs);

/** The calls of the API that the issue is named after: the one that took the time, or else one that does the work. */
function callsOfMainApi(calls: SiteCalls): SiteCalls {
  const byApi = [...groupBy(calls, ({ site }) => site.api ?? '').values()];
  const slowest = greatest(byApi, ownMsOf) ?? calls;
  return isCheap(ownMsOf(slowest)) ? (byApi.find(([first]) => !isAuxiliary(first)) ?? slowest) : slowest;
}

/** One finding for a site's calls and its `guests`, the calls that join them. Only its own API's are counted. */
export function addUp(calls: SiteCalls, guests: readonly Finding[] = []): Finding {
  if (calls.length === 1 && guests.length === 0) return calls[0];
  const named = callsOfMainApi(calls);
  const [first] = named;
  const all = [...calls, ...guests];
  const durationMs = sum(all, (each) => each.durationMs);
  const { totalMs, estimated } = all.map(({ tally }) => tally).reduce(addTallies);
  // A call on a descriptor has no path of its own, and goes by that of its `open`.
  const withPaths = first.paths?.length ? named : all;
  return {
    ...first,
    samples: [...new Set([first, ...all])].flatMap(({ samples }) => samples),
    paths: [...new Set(withPaths.flatMap(({ paths = [] }) => paths))].slice(0, MAX_PATHS),
    startedAt: Math.min(...all.map((each) => each.startedAt)),
    endedAt: Math.max(...all.map((each) => each.endedAt)),
    durationMs,
    ownMs: ownMsOf(all),
    calls: sum(named, (each) => each.calls),
    tally: { count: sum(named, ({ tally }) => tally.count), totalMs, maxMs: durationMs, estimated },
    wasSentEarly: all.some((each) => each.wasSentEarly),
  };
}

/** With `cooldownMs: 0`, each call stays a finding, at the level of them all. Auxiliary calls can still join. */
export function keepApart(calls: SiteCalls, guests: readonly Finding[], joinsAuxiliary: boolean): Finding[] {
  const working = joinsAuxiliary ? calls.filter((call) => !isAuxiliary(call)) : [];
  const [first = calls[0], ...rest] = working.length > 0 ? working : calls;
  const folded = [...(working.length > 0 ? calls.filter(isAuxiliary) : []), ...guests];
  const ownMs = ownMsOf([...calls, ...guests]);
  return [addUp([first], folded), ...rest].map((finding) => ({ ...finding, ownMs }));
}
