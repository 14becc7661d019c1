// Every reason to stay quiet, as one table. A rule's name is what the debug log prints and, where it has a
// switch, its key in the `allow` option. The first rule that matches decides.
import type { Frame } from '../stack/frame';
import { now } from '../util/runtime';
import type { Charge } from '../policy/block';
import { type BootWindows, isShutdown, type Milestones } from './boot';
import { isCheap } from '../harm';
import { isIgnored } from './ignore';
import { findModuleLoad } from '../stack/module-loading';
import type { OneOffs, Repeats } from './recurrence';
import type { SameCause } from './same-cause';
import { type Allow, DEFAULT_STALL_THRESHOLD_MS, type Settings } from '../settings';

/** A stack as it was captured, before any source has been read: a call, a pool's job, or a sample of a stall. */
export interface Capture {
  frames: readonly Frame[];
  at: number;
  isInRequest: boolean;
  /** A request started it, so it is no part of boot. */
  isLeftOver?: boolean;
  isSuppressed: boolean;
  /** Only for a call. */
  call?: { longestMs: number; isStdio: boolean };
  /** It is still running, and about to be sent from the watchdog. */
  isHang?: boolean;
  /** How long module loading has held this callback, where that is known. */
  loadingMs?: number;
}

/** What the rules go by, besides their subject. */
export interface RuleContext {
  readonly settings: Settings;
  /** The test helpers, which fail a test on anything that could be an issue. */
  readonly isStrict: boolean;
  readonly appRoot: string;
  readonly entryScript: string | undefined;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  readonly expectsSdkPause: boolean;
  readonly milestones: Milestones;
  readonly boot: BootWindows;
  readonly oneOffs: OneOffs;
  readonly repeats: Repeats;
  readonly sameCause: SameCause;
}

interface Subjects {
  /** Decided for each stack. The watchdog asks these for a hang, so they remember nothing. */
  capture: Capture;
  /** Decided once a stack has its call site. */
  site: Charge;
  /** Decided for all of a site's calls in a callback, or for a whole stall. */
  issue: Charge;
}

export type Stage = keyof Subjects;
export type SubjectOf<At extends Stage> = Subjects[At];
type Rule<At extends Stage> = (
  { name: keyof Allow; hasSwitch: true } | { name: string; hasSwitch?: false }
) & {
  stage: At;
  isQuiet(subject: Subjects[At], context: RuleContext): boolean;
};

const LONG_LOAD_MS = 1000;
const STRICT_ONE_OFF_MS = 1;
const SDK_PAUSE_WITHIN_MS = 10_000;

/** A write to stdout or stderr that takes longer is waiting for a full pipe. */
export function quietStdioMs({ stallThresholdMs }: Settings): number {
  return stallThresholdMs || DEFAULT_STALL_THRESHOLD_MS;
}

function isOneOff(charge: Charge, { oneOffs, isStrict }: RuleContext): boolean {
  const { evidence, durationMs, ownMs } = charge.block;
  if (evidence.cause !== 'call' || evidence.api.isMarked) return false;
  if (isStrict) return !oneOffs.recurs(charge, []) && durationMs < STRICT_ONE_OFF_MS;
  return !oneOffs.recurs(charge, evidence.paths) && isCheap(ownMs);
}

const hadSdkPause = new WeakSet<RuleContext>();

/** V8 cannot be interrupted while it enables its debugger, so that pause is one late sample in no API. */
function isSdkPause({ block: { evidence, startedAt, durationMs } }: Charge, context: RuleContext): boolean {
  if (!context.expectsSdkPause || hadSdkPause.has(context) || evidence.cause !== 'stall') return false;
  // The pause often passes unseen, as boot or as too short, and a later stall must not be taken for it.
  if (context.boot.ageMsAt(startedAt) > SDK_PAUSE_WITHIN_MS) return false;
  const isPause = evidence.samples.some(
    ({ isLate, api, weightMs }) => isLate && !api && weightMs > durationMs / 2,
  );
  if (isPause) hadSdkPause.add(context);
  return isPause;
}

export const RULES: readonly { [At in Stage]: Rule<At> }[Stage][] = [
  { name: 'withoutBlockingDetection', stage: 'capture', isQuiet: ({ isSuppressed }) => isSuppressed },
  {
    name: 'stdio',
    hasSwitch: true,
    stage: 'capture',
    isQuiet: ({ call }, { settings }) => !!call?.isStdio && call.longestMs < quietStdioMs(settings),
  },
  {
    name: 'minDurationMs',
    stage: 'capture',
    isQuiet: ({ call }, { settings }) => call !== undefined && call.longestMs < settings.minDurationMs,
  },
  {
    name: 'moduleLoading',
    hasSwitch: true,
    stage: 'capture',
    isQuiet: ({ frames, isInRequest, loadingMs = 0 }, { entryScript, isStrict }) =>
      (isStrict || !isInRequest || loadingMs < LONG_LOAD_MS) && findModuleLoad(frames, entryScript) >= 0,
  },
  {
    name: 'startup',
    hasSwitch: true,
    stage: 'capture',
    isQuiet: ({ at, isInRequest, isLeftOver, isHang }, { boot }) =>
      !isInRequest && !isLeftOver && !isHang && boot.wasBoot(at, now()),
  },
  {
    name: 'shutdown',
    hasSwitch: true,
    stage: 'capture',
    isQuiet: ({ at, isInRequest, isHang }, { milestones }) =>
      !isInRequest && !isHang && isShutdown(milestones, at),
  },
  {
    name: 'ignore',
    stage: 'site',
    isQuiet: ({ site }, { settings, appRoot }) => isIgnored(settings.ignore, site, appRoot),
  },
  {
    name: 'noCallSite',
    stage: 'site',
    isQuiet: ({ block, site }) => block.evidence.cause === 'call' && !site.callSite,
  },
  {
    name: 'sameCause',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (charge, { sameCause }) => sameCause.staysJoined(charge),
  },
  {
    name: 'randomIds',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: ({ block, site }) => site.api === 'crypto.randomFillSync' && isCheap(block.ownMs),
  },
  {
    name: 'dependencyOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (charge, context) => charge.site.packages.length > 0 && isOneOff(charge, context),
  },
  {
    name: 'backgroundOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (charge, context) =>
      context.milestones.servingSince !== undefined &&
      !charge.block.requester.isInRequest &&
      charge.site.packages.length === 0 &&
      isOneOff(charge, context),
  },
  { name: 'sdkPause', stage: 'issue', isQuiet: isSdkPause },
  {
    name: 'notRepeated',
    stage: 'issue',
    isQuiet: (charge, { repeats }) => charge.block.mustRepeat && !repeats.isRepeated(charge),
  },
];

export const SWITCHES = RULES.flatMap((rule) => (rule.hasSwitch ? rule.name : []));
