// The title is the one line that an issue list shows, and lists cut it short. So it says what blocked, where, how long
// and who waited. The details on the next line say the rest, in whole sentences.
import type { Finding } from '../analysis/finding';
import { FEWEST_CALLBACKS } from '../analysis/frequent-blocks';
import type { Detection } from '../detection';
import { isCheap, loopShareOf, MINUTE_MS } from '../harm';
import { isTopLevel } from '../stack/frame';
import { countOf, formatDuration, formatShare, plainText } from '../util/text';
import { type Draft, fitTitle, type Phrase } from './title-length';

type Facts = Pick<Detection, 'type' | 'requestsDelayed' | 'loopShare'>;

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
  if (site.origin?.role !== 'app') return "A library's callback";
  if (namedCaller) return `${namedCaller} callback`;
  return trigger ? `${trigger} handler` : 'Anonymous function';
}

/** The built-in and the library that the time went on, unless the title names them already. */
function insideOf({ cause, site }: Finding): Phrase | undefined {
  const [innermost] = site.packages;
  const builtIn = cause === 'stall' ? site.api : undefined;
  // An addon's function is named after its package.
  const isInApi = cause !== 'call' && site.api?.startsWith(`${innermost}.`);
  const library = innermost === site.origin?.package ? undefined : innermost;
  const names = plainText([builtIn, !isInApi && library].filter(Boolean).join(' in '), 400);
  if (!names) return undefined;
  const sentence =
    cause === 'stall' ? `Most of the time went on ${names}.` : `The call was made in ${names}.`;
  return { inTitle: ` (in ${names})`, shorter: library && ` (in ${plainText(library)})`, sentence };
}

function formatWait(waitMs: number): string {
  return waitMs < 1000 ? formatDuration(waitMs) : `${(waitMs / 1000).toFixed(1)} s`;
}

function draftOfFullPool(finding: Finding): Draft {
  const { site, pool, durationMs, tally, isSummary } = finding;
  const wait = isSummary ? `${formatWait(tally.totalMs)} in all` : formatWait(durationMs);
  if (pool?.isOfLookups) {
    const sentences = [`The thread pool runs ${countOf(pool.threads, 'lookup')} at a time.`];
    return { what: 'DNS lookups', howLong: `waited ${wait} behind slow ones`, sentences };
  }
  const sentences = ['Other file, DNS, compression and crypto work had to wait that long for a thread.'];
  if (site.callSite) {
    const what = site.api ?? site.calledFunction ?? "An addon's work";
    return { what, howLong: `filled the thread pool for ${wait}`, inside: insideOf(finding), sentences };
  }
  const kinds = (pool?.kindsOfTask ?? []).map((kind) => KINDS_OF_TASK[kind] ?? `${plainText(kind)} tasks`);
  const ofKinds = kinds.length > 0 ? ` of ${kinds.join(' and ')}` : '';
  return { what: 'The thread pool', howLong: `was full${ofKinds} for ${wait}`, sentences };
}

/** An event that comes soon after the last has small totals, so the last minute may say more. */
function shareOfLoop({ lastMinute }: Finding, { loopShare }: Facts): string {
  return formatShare(Math.max(loopShare, loopShareOf(lastMinute?.totalMs ?? 0, MINUTE_MS)));
}

function timeOfOneBlock(finding: Finding, facts: Facts, verb: string): Omit<Draft, 'what'> {
  const { cause, ownMs, durationMs, heldMs, calls, callbacks, tally, short, outsideCause } = finding;
  const isFelt = cause !== 'call' || !isCheap(ownMs);
  const isHeldLonger = heldMs >= durationMs * MUCH_LONGER.times && heldMs >= durationMs + MUCH_LONGER.ms;
  const ofCalls = `${tally.estimated ? 'about ' : ''}${calls} calls`;
  const recurrence = outsideCause
    ? `This happens ${FEWEST_CALLBACKS} or more times a minute.`
    : `It happens often, and so takes ${shareOfLoop(finding, facts)} of the event loop's time.`;
  return {
    howLong: `${verb} for ${finding.wasSentEarly ? 'at least ' : ''}${formatDuration(durationMs)}`,
    breakdown:
      calls > 1 ? { inTitle: ` in ${ofCalls}`, sentence: `That is the sum of ${ofCalls}.` } : undefined,
    whoWaited:
      isFelt && facts.requestsDelayed > 0 ? `, delaying ${countOf(facts.requestsDelayed, 'request')}` : '',
    sentences: [
      callbacks > 1 && `That is the sum of ${callbacks} runs, back to back.`,
      isFelt &&
        isHeldLonger &&
        `Together with other work, it kept the event loop busy for ${formatDuration(heldMs)} without a break.`,
      short !== undefined && recurrence,
    ],
  };
}

function timeOf(finding: Finding, facts: Facts): Omit<Draft, 'what'> {
  const { cause, outsideCause, wasSentEarly, short, lastMinute, tally } = finding;
  if (short?.isSampled && lastMinute) {
    const each = formatDuration(lastMinute.averageMs);
    return {
      howLong: `holds the loop ${shareOfLoop(finding, facts)} of the time`,
      breakdown: { inTitle: `, ${each} at a time`, sentence: `Each run takes about ${each}.` },
      sentences: [],
    };
  }
  const ofCause = cause === 'call' ? 'blocked' : 'stalled';
  const verb = outsideCause ? 'held the event loop' : wasSentEarly ? 'hung' : ofCause;
  if (!finding.isSummary) return timeOfOneBlock(finding, facts, verb);
  return {
    howLong: `${verb} for ${tally.estimated ? 'about ' : ''}${formatDuration(tally.totalMs)} in all`,
    sentences: [
      `That is ${formatShare(facts.loopShare)} of the time since its last event, and up to ${formatDuration(tally.maxMs)} at a time.`,
    ],
  };
}

function draftOf(finding: Finding, facts: Facts): Draft {
  const { cause, site, outsideCause } = finding;
  if (cause === 'pool') return draftOfFullPool(finding);
  if (outsideCause) return { what: OUTSIDE_NAMES[outsideCause], ...timeOf(finding, facts) };
  const what = cause === 'call' ? (site.api ?? '') : nameOfStalledCode(finding);
  // A name such as `execFileSync` is known without its module, which the tag `blocking.api` still has.
  const shorterWhat = cause === 'call' ? /^\w+\.(.*Sync.*)/.exec(what)?.[1] : undefined;
  return { what, shorterWhat, ...timeOf(finding, facts), inside: insideOf(finding) };
}

export function titleOf(finding: Finding, facts: Facts): Pick<Detection, 'message' | 'details'> {
  const { site } = finding;
  const draft = draftOf(finding, facts);
  const caveats = [
    site.isInBundle && 'The line is in a built file with no source map.',
    site.origin?.isTemplate && 'The line is that of the compiled template.',
  ];
  return fitTitle(facts.type, { ...draft, sentences: [...draft.sentences, ...caveats] }, site);
}
