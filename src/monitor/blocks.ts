// Makes the blocks of a turn, less what the rules that need no source keep quiet.
import { type Block, newBlock } from '../policy/block';
import { isCheap, ownMsOf } from '../harm';
import { sum } from '../util/lists';
import type { Task } from '../util/task';
import type { Lens } from './lens';
import { requesterOf, withRoute } from '../analysis/requester';
import { stallsOf } from '../analysis/stalls';
import type { Call, Callback, Starvation, Turn } from '../recording/turn';

/** Waits for the thread pool are an issue when they add up to this in a minute. */
export const STARVED_MS = 1000;

function blockOfCall(lens: Lens, call: Call, { id, startedAt: since, heldMs, queued }: Callback): Block[] {
  const { api, frames, paths, moment, startedAt, endedAt, durationMs, calls, tally } = call;
  const requester = requesterOf(lens, moment, frames, since);
  if (!requester) return [];
  const { isInRequest, isLeftOver } = requester;
  const capture = {
    frames,
    at: startedAt,
    isInRequest,
    isLeftOver,
    isSuppressed: !!moment.situation.suppressedBy,
    call,
  };
  const rule = lens.policy.quietBy('capture', capture);
  if (rule) return (lens.log.skipped(frames, rule), []);
  const gcMs = isCheap(durationMs) ? 0 : lens.host.collections.msBetween(startedAt, endedAt);
  const ownMs = ownMsOf(durationMs, call.waitMs, gcMs);
  const sent = call.earlySends?.get(lens.id);
  const measures = { startedAt, endedAt, durationMs, ownMs, heldMs, calls, tally, queued, callbackIds: [id] };
  const evidence = { cause: 'call', api, frames, paths } as const;
  return [
    newBlock({
      evidence,
      requester: isLeftOver ? withRoute(lens, requester, moment) : requester,
      ...measures,
      wasSentEarly: !!sent && sent() !== false,
    }),
  ];
}

function blockOfPool(lens: Lens, { moment, frames, api, kindsOfJob, at, waitsMs }: Starvation): Block[] {
  const { threadPool, stallThresholdMs } = lens.policy.context.settings;
  const longMs = waitsMs.filter((waitMs) => threadPool && stallThresholdMs && waitMs >= stallThresholdMs);
  const [totalMs, maxMs] = [sum(longMs, Number), Math.max(...longMs)];
  const requester = requesterOf(lens, moment, frames, at);
  if (!requester || totalMs < STARVED_MS) return [];
  const { isInRequest, isLeftOver } = requester;
  const rule = lens.policy.quietBy('capture', {
    frames,
    at,
    isInRequest,
    isLeftOver,
    isSuppressed: !!moment.situation.suppressedBy,
  });
  if (rule) return (lens.log.say(`A full thread pool was not reported: ${rule}.`), []);
  const tally = { count: longMs.length, totalMs, maxMs, estimated: false };
  const evidence = { cause: 'pool', api, frames, kindsOfJob } as const;
  return [
    newBlock({
      evidence,
      requester: withRoute(lens, requester, moment),
      startedAt: at,
      durationMs: maxMs,
      heldMs: 0,
      tally,
    }),
  ];
}

export function* blocksOf(lens: Lens, { callbacks, starvation }: Turn): Task<Block[]> {
  if (starvation) return blockOfPool(lens, starvation);
  const blocks = callbacks.some(({ samples }) => samples.length > 0) ? yield* stallsOf(lens, callbacks) : [];
  for (const callback of callbacks) {
    for (const call of callback.calls) {
      blocks.push(...blockOfCall(lens, call, callback));
      yield;
    }
  }
  return blocks;
}
