// Runs in the watchdog. Decides whether what a thread has handed over is a hang, and from when on.
import { DebugLog } from './debug-log';
import type { HangPlan } from '../monitor/hang-plan';
import type { PlainLens } from '../monitor/lens';
import { ownerIn, requesterOf } from './requester';
import { toLoopSamples } from './samples';
import { sharesOf } from '../monitor/stretches';
import type { LoopSample } from '../recording/turn';
import type { BlockingApi, Evidence, Requester } from '../policy/block';
import { BootWindows } from './boot';
import { Policy } from '../policy/policy';
import type { HangNotice } from '../recording/probe/hang-handover';
import { toFrames } from '../stack/capture/capture';
import { sum } from '../util/lists';

export type Notice = HangNotice<HangPlan>;
type Running<Cause> = Extract<Notice['running'], { cause: Cause }>;

export interface Hang {
  evidence: Evidence;
  requester: Requester;
  /** As the monitor's reader described it. */
  context: unknown;
  /** How long it had run when the notice was posted, and how much longer it has to. */
  elapsedMs: number;
  remainingMs: number;
}

// One long call or garbage collection is no stall, so it takes this many samples to make a hang of one.
const MIN_HANG_SAMPLES = 8;

function hangOfCall(lens: PlainLens, { owners, postedAt }: Notice, call: Running<'call'>): Hang | undefined {
  const { hangThresholdMs, minDurationMs } = lens.policy.context.settings;
  const { situation, startedAt: at } = call;
  const frames = toFrames(call.stack);
  const moment = { situation, owners: owners.flatMap((each) => each ?? []) };
  const requester = requesterOf(lens, moment, frames, at);
  if (!requester) return undefined;
  const capture = { frames, at, isInRequest: requester.isInRequest, isSuppressed: false, isHang: true };
  if (lens.policy.quietBy('capture', capture)) return undefined;
  const elapsedMs = postedAt - at;
  const remainingMs = Math.max(hangThresholdMs || 0, minDurationMs) - elapsedMs;
  const evidence = { cause: 'call', api: call.api as BlockingApi, frames, paths: [] } as const;
  return { evidence, requester, context: ownerIn(moment, lens)?.context, elapsedMs, remainingMs };
}

function hangOfCallback(lens: PlainLens, { owners }: Notice, callback: Running<'stall'>): Hang | undefined {
  const thresholdMs = lens.policy.context.settings.hangThresholdMs || Infinity;
  const countedMs = ({ heldMs, waitMs }: LoopSample): number =>
    Math.min(heldMs - waitMs, thresholdMs / MIN_HANG_SAMPLES);
  const shares = sharesOf(lens, toLoopSamples(callback.samples, owners), true);
  const share = shares.find(({ samples }) => sum(samples, countedMs) >= thresholdMs);
  if (!share) return undefined;
  // Time in calls counts here: a loop that never ends cannot report its calls either.
  const samples = share.samples.map((sample) => ({ ...sample, weightMs: sample.heldMs }));
  const elapsedMs = sum(samples, ({ heldMs }) => heldMs);
  const context = ownerIn(share.moment, lens)?.context;
  return {
    evidence: { cause: 'stall', samples },
    requester: share.requester,
    context,
    elapsedMs,
    remainingMs: 0,
  };
}

/** Undefined for a callback that is no hang so far, and for what a rule keeps quiet. */
export function findHang(notice: Notice): Hang | undefined {
  const { monitorId, running, postedAt } = notice;
  const { settings, appRoot, entryScript, milestones, initAt } = notice.plan;
  const log = new DebugLog(undefined);
  const context = { settings, appRoot, entryScript, milestones, isStrict: false, expectsSdkPause: false };
  const lens = { id: monitorId, policy: new Policy(context, log.say), log };
  const hang =
    running.cause === 'call' ? hangOfCall(lens, notice, running) : hangOfCallback(lens, notice, running);
  if (!hang || !settings.allow.startup || hang.requester.isInRequest || hang.requester.isLeftOver)
    return hang;

  const boot = new BootWindows(milestones, initAt, settings.startupWindowMs);
  const bootEndsAt = boot.endOfWindowAround(postedAt - hang.elapsedMs) ?? postedAt;
  return { ...hang, remainingMs: Math.max(hang.remainingMs, bootEndsAt - postedAt) };
}
