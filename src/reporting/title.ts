// The one line that an issue list shows. What, where and how long come first, because lists cut titles short.
import { isTopLevel } from '../stack/frame';
import { formatDuration, plainText } from '../util/text';
import type { Block, Charge } from '../policy/block';
import { isCheap } from '../harm';
import { STALL_REPEATS } from '../analysis/recurrence';

const OUTSIDE_NAMES = { garbageCollection: 'Garbage collection', cpuWait: 'Waiting for a CPU' };
// A callback's whole time is given where it is more than the block's by both of these.
const MUCH_LONGER = { times: 1.5, ms: 50 };

function nameOfStalledCode({ block, site }: Charge): string {
  const { callSite, namedCaller, nodeModule, frames } = site;
  const route = block.requester.isInRequest && plainText(block.requester.route ?? '');
  if (!callSite) {
    const code = nodeModule ? `in Node's ${nodeModule}` : 'that could not be seen';
    return route ? `${route}: code ${code}` : `Code ${code}`;
  }
  if (callSite.function) return callSite.function;
  if (frames[0] && isTopLevel(frames[0])) return 'Top-level code';
  if (namedCaller) return `${namedCaller} callback`;
  return route ? `${route} handler` : 'Anonymous function';
}

function harmText(block: Block, requestsDelayed: number): string {
  const { durationMs, heldMs, calls, callbacks, tally } = block;
  const isFelt = block.evidence.cause !== 'call' || !isCheap(block.ownMs);
  const isHeldLonger = heldMs >= durationMs * MUCH_LONGER.times && heldMs >= durationMs + MUCH_LONGER.ms;
  return [
    `${block.wasSentEarly ? 'at least ' : ''}${formatDuration(durationMs)}`,
    calls > 1 && ` in ${tally.estimated ? 'about ' : ''}${calls} calls`,
    callbacks > 1 && ` over ${callbacks} callbacks`,
    block.mustRepeat && `, ${STALL_REPEATS} or more times a minute`,
    isFelt && isHeldLonger && `, with the loop held for ${formatDuration(heldMs)}`,
    isFelt &&
      requestsDelayed > 0 &&
      `, delaying ${requestsDelayed} request${requestsDelayed === 1 ? '' : 's'}`,
  ]
    .filter(Boolean)
    .join('');
}

function notes({ block, site }: Charge): string {
  const [innermost] = site.packages;
  const builtIn = block.evidence.cause === 'stall' ? site.api : undefined;
  // An addon's function is named after its package already.
  const inside = [builtIn, !builtIn?.startsWith(`${innermost}.`) && innermost].filter(Boolean).join(' in ');
  return `${inside && ` (in ${plainText(inside, 400)})`}${site.isInBundle ? ', in a built file with no source map' : ''}`;
}

export function titleOf(charge: Charge, requestsDelayed: number): string {
  const { block, site } = charge;
  const { evidence, durationMs } = block;
  const { callSite } = site;
  const where = callSite ? ` ${site.approximate ? 'near' : 'at'} ${callSite.file}:${callSite.line}` : '';
  if (evidence.cause === 'pool') {
    const waited = `other work waited ${durationMs < 1000 ? formatDuration(durationMs) : `${(durationMs / 1000).toFixed(1)} s`}`;
    const kinds =
      evidence.kindsOfJob.length > 0 ? ` (jobs: ${plainText(evidence.kindsOfJob.join(', '))})` : '';
    if (!callSite) return `The thread pool was full; ${waited}${kinds}`;
    const what = site.api ?? site.calledFunction ?? "An addon's work";
    return `${what}${where} kept the thread pool full; ${waited}${notes(charge)}`;
  }
  const harm = harmText(block, requestsDelayed);
  if (evidence.cause === 'stall' && evidence.outsideCause)
    return `${OUTSIDE_NAMES[evidence.outsideCause]} held the event loop for ${harm}`;
  const [what, verb] =
    evidence.cause === 'call' ? [site.api, 'blocked'] : [nameOfStalledCode(charge), 'stalled'];
  return `${what}${where} ${block.wasSentEarly ? 'hung' : verb} for ${harm}${notes(charge)}`;
}
