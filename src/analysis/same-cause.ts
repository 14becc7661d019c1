// Joins the calls of one callback that one change would fix, such as an open, a read and a close. The finding that
// gets the issue is the host, and those that are counted in it are its guests. A working call is any that is not
// auxiliary, and a slow finding is one of 10 ms or more.
import { isCheap } from '../harm';
import { functionKey } from '../stack/frame';
import { greatest, groupBy } from '../util/lists';
import { CallTree } from './call-tree';
import type { Finding } from './finding';
import { isAuxiliary } from './site-calls';

const isSlow = ({ ownMs }: Finding): boolean => !isCheap(ownMs);
const isWorking = (call: Finding): boolean => !isAuxiliary(call);
const functionOf = ({ site: { frames } }: Finding): string | undefined => frames[0] && functionKey(frames[0]);
const packageOf = ({ site }: Finding): string | undefined =>
  site.isInDependency ? site.packages[0] : undefined;
/** Other rules keep these quiet, and the app's own call must not go quiet with them. */
const mayStayQuiet = ({ site }: Finding): boolean =>
  site.packages.length > 0 || site.api === 'crypto.randomFillSync';

/** Gives, for each cheap call, the slowest finding in whose function, or beneath it, the call was made. */
function findEnclosing(calls: readonly Finding[], slow: readonly Finding[]): Map<Finding, Finding> {
  const enclosing = new Map<Finding, Finding>();
  if (slow.length === 0) return enclosing;
  const tree = new CallTree<{ call: Finding; ownMs: number }>();
  for (const call of calls)
    if (!isSlow(call)) tree.add({ call, ownMs: call.ownMs }, call.samples[0]?.frames ?? []);
  for (const host of slow.toSorted((a, b) => b.ownMs - a.ownMs)) {
    const [frame] = host.site.frames;
    const beneath = (frame && tree.nodeAt(frame)?.samples) ?? [];
    for (const { call } of beneath) if (!enclosing.has(call)) enclosing.set(call, host);
  }
  return enclosing;
}

/** The first working call, or else the first call. A site that has been a host before goes ahead of the others. */
function firstOf(calls: readonly Finding[]): Finding | undefined {
  const noGuests = calls.filter(({ record }) => record.role !== 'guest');
  const eligible = noGuests.some(isWorking) ? noGuests.filter(isWorking) : noGuests;
  return eligible.find(({ record }) => record.role === 'host') ?? eligible[0] ?? calls[0];
}

/**
 * Gives each guest's host. `calls` has one finding for each call site of the callback, `ignored` has the calls that
 * the `ignore` option matches, and `stalls` are those of the callback's stalls that will be reported.
 */
export function joinSameCause(
  calls: readonly Finding[],
  ignored: readonly Finding[],
  stalls: readonly Finding[],
): Map<Finding, Finding> {
  const enclosing = findEnclosing(calls, [...stalls, ...calls.filter(isSlow)]);
  // An ignored read still takes its open and close with it.
  const workByFunction = groupBy([...calls, ...ignored].filter(isWorking), functionOf);
  const byPackage = groupBy(calls, packageOf);
  const firstOfAll = firstOf(calls);
  const firstOfOwn = firstOf(calls.filter((call) => !mayStayQuiet(call)));

  const hostOf = (call: Finding): Finding | undefined => {
    if (enclosing.has(call)) return enclosing.get(call);
    const ofPackage = byPackage.get(packageOf(call) as string) ?? [];
    const lead = ofPackage.some(isSlow) ? greatest(ofPackage, ({ ownMs }) => ownMs) : firstOf(ofPackage);
    if (lead && lead !== call) return lead;
    if (isWorking(call)) return undefined;
    const working = workByFunction.get(functionOf(call) as string) ?? [];
    if (isSlow(call)) return working.find(({ ownMs }) => ownMs >= call.ownMs);
    const next = working.find(({ startedAt }) => startedAt >= call.startedAt) ?? working.at(-1);
    return next ?? (mayStayQuiet(call) ? firstOfAll : firstOfOwn);
  };

  const hosts = new Map<Finding, Finding>();
  const lastHostOf = (finding: Finding): Finding => {
    const host = hosts.get(finding);
    return host ? lastHostOf(host) : finding;
  };
  for (const call of calls) {
    const host = hostOf(call);
    if (host && lastHostOf(host) !== call) hosts.set(call, host);
  }
  for (const guest of hosts.keys()) {
    const host = lastHostOf(guest);
    hosts.set(guest, host);
    // A site keeps the role that it had first, in whatever order later calls come, or its issue would move.
    host.record.role ??= 'host';
    // The app's working call is an issue of its own in a callback that has nothing slow around it.
    if (isAuxiliary(guest) || guest.site.isInDependency) guest.record.role ??= 'guest';
  }
  return hosts;
}
