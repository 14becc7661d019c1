// On a busy server, nearly every recorded call is from a site that has had its event. Such a call is found by its
// raw stack, is added to its site's totals, and skips the rest of the analysis.
import { isCheap } from '../harm';
import { type Call, isLong, type Turn } from '../recording/turn';
import { groupBy, sum } from '../util/lists';
import type { Context } from './context';
import type { Finding } from './finding';
import { asyncContextIn, requesterOf } from './requester';
import { isInCooldown } from './throttle';
import { addUnreported } from './totals';
import { triggerOf } from './triggers';

/** Remembers the stacks of cheap calls whose site was found in its cooldown, so that they are known next time. */
export function rememberStacks(
  { records }: Context,
  { cause, samples, durationMs, record, api }: Finding,
): void {
  if (cause !== 'call' || !isCheap(durationMs)) return;
  // A guest is a call of another API than the issue is named after. Its time is added, but it is not counted.
  for (const { call } of samples)
    if (call) records.byStackId.set(call.stackId, { record, isGuest: call.api.name !== api?.name });
}

/** Counts the turn's calls and gives true, if all are known and none could be an event. Otherwise it does nothing. */
export function countKnownCalls(context: Context, { callbacks: [callback], startedAt }: Turn): boolean {
  if (!callback || isLong(callback)) return false;
  const { byStackId } = context.records;
  // The callback's whole time is the most that any one of its sites could be judged by.
  const blocking = {
    cause: 'call',
    startedAt,
    ownMs: sum(callback.calls, (call) => call.durationMs),
  } as const;
  const isKnown = ({ stackId, snapshot, longestMs }: Call): boolean => {
    const record = byStackId.get(stackId)?.record;
    const isCounted = asyncContextIn(context, snapshot) && longestMs >= context.settings.minDurationMs;
    return !!record && !!isCounted && isInCooldown(context, record, blocking);
  };
  if (!callback.calls.every(isKnown)) return false;

  for (const [record, calls] of groupBy(callback.calls, ({ stackId }) => byStackId.get(stackId)?.record)) {
    const tally = {
      count: sum(calls, ({ stackId, tally }) => (byStackId.get(stackId)?.isGuest ? 0 : tally.count)),
      totalMs: sum(calls, ({ tally }) => tally.totalMs),
      maxMs: sum(calls, ({ durationMs }) => durationMs),
      estimated: calls.some(({ tally }) => tally.estimated),
    };
    const trigger = triggerOf(context, requesterOf(context, calls[0].snapshot, [], startedAt));
    addUnreported({ record, tally, trigger, startedAt });
  }
  return true;
}
