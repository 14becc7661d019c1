// The one line that an issue list shows. What, where and how long come first, because lists cut titles short.
import type { Finding } from '../analysis/finding';
import { FEWEST_CALLBACKS } from '../analysis/frequent-blocks';
import { isCheap, loopShareOf, MINUTE_MS } from '../harm';
import { isTopLevel } from '../stack/frame';
import { countOf, formatDuration, formatShare, plainText } from '../util/text';

const OUTSIDE_NAMES = { garbageCollection: 'Garbage collection', cpuWait: 'Waiting for a CPU' };
const KINDS_OF_TASK: Record<string, string> = {
  zlib: 'zlib compression',
  Brotli: 'Brotli compression',
  Zstd: 'Zstd compression',
  fs: 'file operations',
  DNS: 'DNS lookups',
  addon: "an addon's tasks",
};
// A callback's whole time is given where it is more than the block's by both of these.
const MUCH_LONGER = { times: 1.5, ms: 50 };

function nameOfStalledCode(finding: Finding): string {
  const { site, trigger } = finding;
  const { callSite, namedCaller, nodeModule, frames } = site;
  if (!callSite) {
    const code = nodeModule ? `in Node's ${nodeModule}` : 'that could not be seen';
    return trigger ? `${trigger}: code ${code}` : `Code ${code}`;
  }
  if (callSite.function) return callSite.function;
  if (frames[0] && isTopLevel(frames[0])) return 'Top-level code';
  if (namedCaller) return `${namedCaller} callback`;
  return trigger ? `${trigger} handler` : 'Anonymous function';
}

/** An event that comes soon after the last has small totals, so the last minute may say more. */
function shareText({ lastMinute }: Finding, loopShare: number): string {
  const share = Math.max(loopShare, loopShareOf(lastMinute?.totalMs ?? 0, MINUTE_MS));
  return `holds the loop ${formatShare(share)} of the time`;
}

function harmText(finding: Finding, requestsDelayed: number, loopShare: number): string {
  const { durationMs, heldMs, calls, callbacks, tally, short, outsideCause } = finding;
  const isFelt = finding.cause !== 'call' || !isCheap(finding.ownMs);
  const isHeldLonger = heldMs >= durationMs * MUCH_LONGER.times && heldMs >= durationMs + MUCH_LONGER.ms;
  return [
    `${finding.wasSentEarly ? 'at least ' : ''}${formatDuration(durationMs)}`,
    calls > 1 && ` in ${tally.estimated ? 'about ' : ''}${calls} calls`,
    callbacks > 1 && ` over ${callbacks} callbacks`,
    outsideCause && `, ${FEWEST_CALLBACKS} or more times a minute`,
    isFelt && isHeldLonger && `, with the loop held for ${formatDuration(heldMs)}`,
    isFelt && requestsDelayed > 0 && `, delaying ${countOf(requestsDelayed, 'request')}`,
    short && !outsideCause && `, and ${shareText(finding, loopShare)}`,
  ]
    .filter(Boolean)
    .join('');
}

function totalsText({ tally }: Finding, loopShare: number): string {
  const total = `${tally.estimated ? 'about ' : ''}${formatDuration(tally.totalMs)} in all`;
  return `${total}, ${formatShare(loopShare)} of the time, up to ${formatDuration(tally.maxMs)} at a time`;
}

function notes({ cause, site }: Finding): string {
  const [innermost] = site.packages;
  const builtIn = cause === 'stall' ? site.api : undefined;
  // An addon's function is named after its package already.
  const isNamed = cause !== 'call' && site.api?.startsWith(`${innermost}.`);
  const inside = [builtIn, !isNamed && innermost].filter(Boolean).join(' in ');
  return `${inside && ` (in ${plainText(inside, 400)})`}${site.isInBundle ? ', in a built file with no source map' : ''}`;
}

function placeOf({ site: { callSite, approximate } }: Finding): string {
  return callSite ? ` ${approximate ? 'near' : 'at'} ${callSite.file}:${callSite.line}` : '';
}

function formatWait(waitMs: number): string {
  return waitMs < 1000 ? formatDuration(waitMs) : `${(waitMs / 1000).toFixed(1)} s`;
}

function titleOfFullPool(finding: Finding): string {
  const { site, pool, durationMs, tally, isSummary } = finding;
  const wait = isSummary ? `${formatWait(tally.totalMs)} in all` : formatWait(durationMs);
  if (pool?.isOfLookups)
    return `DNS lookups waited ${wait} behind slow ones; the thread pool runs ${pool.threads} at a time`;
  const kinds = (pool?.kindsOfTask ?? []).map((kind) => KINDS_OF_TASK[kind] ?? `${plainText(kind)} tasks`);
  const ofKinds = kinds.length > 0 ? ` of ${kinds.join(' and ')}` : '';
  if (!site.callSite) return `The thread pool was full${ofKinds}; other work waited ${wait}`;
  const what = site.api ?? site.calledFunction ?? "An addon's work";
  return `${what}${placeOf(finding)} kept the thread pool full; other work waited ${wait}${notes(finding)}`;
}

export function titleOf(finding: Finding, requestsDelayed: number, loopShare: number): string {
  const { cause, site, outsideCause, wasSentEarly, short, lastMinute } = finding;
  if (cause === 'pool') return titleOfFullPool(finding);
  const harm = finding.isSummary
    ? totalsText(finding, loopShare)
    : harmText(finding, requestsDelayed, loopShare);
  if (outsideCause) return `${OUTSIDE_NAMES[outsideCause]} held the event loop for ${harm}`;
  const what = cause === 'call' ? site.api : nameOfStalledCode(finding);
  if (short?.isSampled && lastMinute) {
    const each = `${formatDuration(lastMinute.averageMs)} at a time`;
    return `${what}${placeOf(finding)} ${shareText(finding, loopShare)}, ${each}${notes(finding)}`;
  }
  const verb = cause === 'call' ? 'blocked' : 'stalled';
  return `${what}${placeOf(finding)} ${wasSentEarly ? 'hung' : verb} for ${harm}${notes(finding)}`;
}
