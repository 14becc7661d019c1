// Runs in the watchdog. Decides whether what a stuck thread has handed over is a hang, and from when on.
import type { HangNotice } from '../recording/probe/hang-handover';
import type { BlockingApi } from '../recording/turn';
import { toFrames } from '../stack/capture/capture';
import { sum } from '../util/lists';
import { canBeBoot, endOfBootWindow } from './boot';
import type { Context } from './context';
import type { Candidate, Sample } from './finding';
import { requesterOf } from './requester';
import { quietBy } from './rules';
import { probeSamplesOf } from './samples';

type Running<Cause> = Extract<HangNotice['running'], { cause: Cause }>;

export interface Hang extends Pick<Candidate, 'cause' | 'samples' | 'requester' | 'api'> {
  /** How long it had run when the notice was posted, and how much longer it has to run before it is sent. */
  readonly elapsedMs: number;
  readonly remainingMs: number;
}

// One long call or garbage collection is no stall, so it takes this many samples to make a hang of one.
const MIN_HANG_SAMPLES = 8;

function hangOfCall(context: Context, notice: HangNotice, call: Running<'call'>): Hang | undefined {
  const { hangThresholdMs, minDurationMs } = context.settings;
  const { activity, startedAt } = call;
  const frames = toFrames(call.stack);
  const asyncContexts = notice.asyncContexts.flatMap((each) => each ?? []);
  const requester = requesterOf(context, { activity, asyncContexts }, frames, startedAt);
  if (!requester) return undefined;
  const api = call.api as BlockingApi;
  const elapsedMs = notice.postedAt - startedAt;
  const time = {
    heldMs: elapsedMs,
    ownMs: elapsedMs,
    gcMs: 0,
    cpuWaitMs: 0,
    startedAt,
    endedAt: notice.postedAt,
  };
  const sample: Sample = { ...time, frames, requester, isSuppressed: false, api: api.name };
  if (quietBy(context, 'sample', sample)) return undefined;
  const remainingMs = Math.max(hangThresholdMs || 0, minDurationMs) - elapsedMs;
  return { cause: 'call', samples: [sample], requester, api, elapsedMs, remainingMs };
}

function hangOfCallback(
  context: Context,
  { asyncContexts }: HangNotice,
  { samples: probes }: Running<'stall'>,
): Hang | undefined {
  const thresholdMs = context.settings.hangThresholdMs || Infinity;
  const countedMs = ({ heldMs, cpuWaitMs }: Sample): number =>
    Math.min(heldMs - cpuWaitMs, thresholdMs / MIN_HANG_SAMPLES);
  const stuck = probeSamplesOf(context, { probes, asyncContexts, tail: undefined })
    .map((samples) => samples.filter((sample) => !quietBy(context, 'sample', sample)))
    .find((samples) => sum(samples, countedMs) >= thresholdMs);
  if (!stuck?.[0]) return undefined;
  return {
    cause: 'stall',
    // Time in calls counts here: a loop that never ends cannot report its calls either.
    samples: stuck.map((sample) => ({ ...sample, ownMs: sample.heldMs })),
    requester: stuck[0].requester,
    elapsedMs: sum(stuck, ({ heldMs }) => heldMs),
    remainingMs: 0,
  };
}

/** Undefined for a callback that is no hang so far, and for what a rule keeps quiet. */
export function findHang(context: Context, notice: HangNotice): Hang | undefined {
  const { running, postedAt } = notice;
  const hang =
    running.cause === 'call'
      ? hangOfCall(context, notice, running)
      : hangOfCallback(context, notice, running);
  if (!hang || !context.settings.allow.startup || !canBeBoot(context, hang.requester, postedAt)) return hang;
  // A hang during boot waits for the start-up window to end.
  const bootEndsAt = endOfBootWindow(context, postedAt - hang.elapsedMs) ?? postedAt;
  return { ...hang, remainingMs: Math.max(hang.remainingMs, bootEndsAt - postedAt) };
}
