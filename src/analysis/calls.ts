import { isCheap } from '../harm';
import type { Call, Callback, GarbageCollections } from '../recording/turn';
import { toFrames } from '../stack/capture/capture';
import type { Task } from '../util/task';
import type { Context } from './context';
import { type Candidate, newCandidate, type Sample } from './finding';
import { requesterOf } from './requester';
import { quietBy } from './rules';
import { heldMsOfCallback, overlapMs, splitTime } from './time-split';

/** Undefined for a call that is not the subscriber's concern, or that a rule keeps quiet. */
function sampleOf(
  context: Context,
  call: Call,
  callback: Callback,
  gc?: GarbageCollections,
): Sample | undefined {
  const { snapshot, startedAt, endedAt, durationMs, waitMs } = call;
  const frames = toFrames(call.stack);
  const requester = requesterOf(context, snapshot, frames, callback.startedAt);
  if (!requester) return undefined;
  // Cheap calls can lie far apart, with collections between them that are none of their time.
  const pausedMs = isCheap(durationMs) ? 0 : overlapMs(gc?.pauses, startedAt, endedAt);
  const time = splitTime({ heldMs: durationMs, codeMs: durationMs, cpuWaitMs: waitMs }, pausedMs);
  const isSuppressed = snapshot.activity.suppressedBy !== undefined;
  const inApi = { api: call.api.name, apiPackage: call.api.addon?.package };
  const sample = { ...time, ...inApi, frames, requester, startedAt, endedAt, isSuppressed, call };
  const rule = quietBy(context, 'sample', sample);
  if (rule) context.log.skipped(frames, rule);
  return rule ? undefined : sample;
}

/** One candidate for each stack that the callback made calls from. They are added up once their sites are known. */
export function* findCalls(context: Context, callback: Callback, gc?: GarbageCollections): Task<Candidate[]> {
  const candidates: Candidate[] = [];
  const heldMs = callback.calls.length > 0 ? heldMsOfCallback(callback) : 0;
  for (const call of callback.calls) {
    yield;
    const sample = call.api.addon ? undefined : sampleOf(context, call, callback, gc);
    if (!sample) continue;
    const { requester, ownMs } = sample;
    const { api, paths, startedAt, endedAt, durationMs, calls, tally } = call;
    candidates.push(
      newCandidate({
        cause: 'call',
        samples: [sample],
        requester,
        // Finding a route takes a search. A call's event shows it only if the call's request is long over.
        route: requester.isLeftOver ? context.routeOf?.(requester.asyncContext) : undefined,
        ...{ api, paths, startedAt, endedAt, durationMs, ownMs, heldMs, calls, tally },
        callbackIds: [callback.id],
        queued: callback.queued,
        wasSentEarly: call.sentEarlyFor.includes(context.subscriberId),
      }),
    );
  }
  return candidates;
}

/** A call of an addon's `…Sync` function is a stall of one exact sample, so it has the fingerprint of a longer one. */
export function findAddonStalls(context: Context, callback: Callback, gc?: GarbageCollections): Candidate[] {
  return callback.calls.flatMap((call) => {
    const sample = call.api.addon && sampleOf(context, call, callback, gc);
    if (!sample || isCheap(sample.ownMs)) return [];
    const { requester, startedAt, endedAt, ownMs } = sample;
    return newCandidate({
      cause: 'stall',
      samples: [sample],
      requester,
      route: context.routeOf?.(requester.asyncContext),
      startedAt,
      endedAt,
      durationMs: ownMs,
      heldMs: heldMsOfCallback(callback),
      callbackIds: [callback.id],
      queued: callback.queued,
    });
  });
}
