import { type Blame, blameCall, type Blameless } from '../stack/blame/blame';
import { blameStall } from '../stack/blame/blame-stall';
import type { StackSample } from '../stack/blame/sample';
import type { CallSites } from '../stack/sites/call-site';
import type { Frame } from '../stack/frame';
import type { Task } from '../util/task';
import type { HangClaim } from '../detectors/hangs/notice';
import type { BlockingApi } from './timeline';

/** What blocked, as a detector saw it. */
export type Evidence =
  | { cause: 'call'; api: BlockingApi; frames: readonly Frame[] }
  | { cause: 'stall'; samples: readonly StackSample[] };

export interface Tally {
  count: number;
  totalMs: number;
  maxMs: number;
  /** Some calls were counted from a sample of them. */
  estimated: boolean;
}

/** A call or stall on its way through the monitor. */
export interface Occurrence {
  evidence: Evidence;
  startedAt: number;
  durationMs: number;
  tally: Tally;
  /** The async id of the callback it was in, or 0 where Node keeps none. */
  callbackId: number;
  /** The reporter's. */
  context: unknown;
  /** Set when the watchdog took it up as a hang. */
  hang?: HangClaim;
  /** Set once the throttle has let it through. */
  admitted?: { blame: Blame; tally: Tally };
}

export function tallyOf(durationMs: number, count = 1): Tally {
  return { count, totalMs: durationMs * count, maxMs: durationMs, estimated: count > 1 };
}

export function addTallies(a: Tally | undefined, b: Tally): Tally {
  if (!a) return b;
  const [count, totalMs] = [a.count + b.count, a.totalMs + b.totalMs];
  return { count, totalMs, maxMs: Math.max(a.maxMs, b.maxMs), estimated: a.estimated || b.estimated };
}

/** A stack that stands for the whole of the evidence. */
export function framesOf(evidence: Evidence): readonly Frame[] {
  if (evidence.cause === 'call') return evidence.frames;
  const seen = evidence.samples.filter(({ frames }) => frames.some(({ file }) => !file.startsWith('node:')));
  return seen[seen.length >> 1]?.frames ?? [];
}

export function blame(sites: CallSites, evidence: Evidence): Task<Blame | Blameless> {
  return evidence.cause === 'call'
    ? blameCall(sites, evidence.frames, evidence.api.name)
    : blameStall(sites, evidence.samples);
}
