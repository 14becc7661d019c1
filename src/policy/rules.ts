// Every reason to stay quiet, as one table. A rule's name is what the debug log prints and, where it has a
// switch, its key in the `allow` option. The first rule that matches decides.
import type { Frame } from '../stack/frame';
import { isCheap } from './harm';
import { isIgnored } from './ignore';
import { findModuleLoad } from './module-loading';
import type { Finding } from './occurrence';
import type { OneOffs, Repeats } from './recurrence';
import type { SameCause } from './same-cause';
import { type Allow, DEFAULT_STALL_THRESHOLD_MS, type Settings } from './settings';
import { isShutdown, type Life, type Startup } from './startup';

/** A call, or one sample of a stall, before any source has been read. */
export interface Sighting {
  frames: readonly Frame[];
  at: number;
  isInRequest: boolean;
  isSuppressed: boolean;
  /** Only for a call. */
  call?: { durationMs: number; isStdio: boolean };
  /** It is still running, and about to be sent from the watchdog. */
  isHang?: boolean;
  /** How long module loading has held this callback, where that is known. */
  loadingMs?: number;
}

/** What the rules know besides the detection. */
export interface Knowledge {
  settings: Settings;
  /** The test helpers, which fail a test on anything that could be an issue. */
  isStrict: boolean;
  appRoot: string;
  entryScript: string | undefined;
  now(): number;
  life: Life;
  startup: Startup;
  oneOffs: OneOffs;
  repeats: Repeats;
  sameCause: SameCause;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  expectsSdkPause: boolean;
}

interface Subjects {
  /** Decided inside a wrapper or a probe, so with no regular expression and no side effect. */
  seen: Sighting;
  /** Decided for each stack, once it has its call site. */
  site: Finding;
  /** Decided for all of a site's calls in a callback, or for a whole stall. */
  issue: Finding;
}

export type Stage = keyof Subjects;
export type SubjectOf<At extends Stage> = Subjects[At];
type Rule<At extends Stage> = (
  { name: keyof Allow; hasSwitch: true } | { name: string; hasSwitch?: false }
) & {
  stage: At;
  isQuiet(subject: Subjects[At], known: Knowledge): boolean;
};

const LONG_LOAD_MS = 1000;
const STRICT_ONE_OFF_MS = 1;
const SDK_PAUSE_WITHIN_MS = 10_000;

/** A write to stdout or stderr that takes longer is waiting for a full pipe. */
export function quietStdioMs({ stallThresholdMs }: Settings): number {
  return stallThresholdMs || DEFAULT_STALL_THRESHOLD_MS;
}

function isOneOff(finding: Finding, { oneOffs, isStrict }: Knowledge): boolean {
  const { evidence, heldMs } = finding;
  if (evidence.cause !== 'call' || evidence.api.isMarked) return false;
  if (isStrict) return !oneOffs.recurs({ ...finding, paths: [] }) && finding.durationMs < STRICT_ONE_OFF_MS;
  return !oneOffs.recurs(finding) && isCheap(heldMs);
}

/** V8 cannot be interrupted while it enables its debugger, so that pause is one late sample in no API. */
function isSdkPause({ evidence, startedAt, durationMs }: Finding, known: Knowledge): boolean {
  if (!known.expectsSdkPause || evidence.cause !== 'stall') return false;
  // The pause often passes unseen, as boot or as too short, and a later stall must not be taken for it.
  if (known.startup.ageMsAt(startedAt) > SDK_PAUSE_WITHIN_MS) return false;
  const isPause = evidence.samples.some(
    ({ isLate, api, weightMs }) => isLate && !api && weightMs > durationMs / 2,
  );
  known.expectsSdkPause = !isPause;
  return isPause;
}

export const RULES: readonly { [At in Stage]: Rule<At> }[Stage][] = [
  { name: 'withoutBlockingDetection', stage: 'seen', isQuiet: ({ isSuppressed }) => isSuppressed },
  {
    name: 'stdio',
    hasSwitch: true,
    stage: 'seen',
    isQuiet: ({ call }, { settings }) => !!call?.isStdio && call.durationMs < quietStdioMs(settings),
  },
  {
    name: 'minDurationMs',
    stage: 'seen',
    isQuiet: ({ call }, { settings }) => call !== undefined && call.durationMs < settings.minDurationMs,
  },
  {
    name: 'moduleLoading',
    hasSwitch: true,
    stage: 'seen',
    isQuiet: ({ frames, isInRequest, loadingMs = 0 }, { entryScript, isStrict }) =>
      (isStrict || !isInRequest || loadingMs < LONG_LOAD_MS) && findModuleLoad(frames, entryScript) >= 0,
  },
  {
    name: 'startup',
    hasSwitch: true,
    stage: 'seen',
    isQuiet: ({ at, isInRequest, isHang }, known) =>
      !isInRequest && !isHang && known.startup.wasBoot(at, known.now()),
  },
  {
    name: 'shutdown',
    hasSwitch: true,
    stage: 'seen',
    isQuiet: ({ at, isInRequest, isHang }, { life }) => !isInRequest && !isHang && isShutdown(life, at),
  },
  {
    name: 'ignore',
    stage: 'site',
    isQuiet: ({ blame }, { settings, appRoot }) => isIgnored(settings.ignore, blame, appRoot),
  },
  {
    name: 'noCallSite',
    stage: 'site',
    isQuiet: ({ evidence, blame }) => evidence.cause === 'call' && !blame.callSite,
  },
  {
    name: 'sameCause',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (finding, { sameCause }) => sameCause.staysJoined(finding),
  },
  {
    name: 'randomIds',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: ({ blame, heldMs }) => blame.api === 'crypto.randomFillSync' && isCheap(heldMs),
  },
  {
    name: 'dependencyOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (finding, known) => finding.blame.packages.length > 0 && isOneOff(finding, known),
  },
  {
    name: 'backgroundOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (finding, known) =>
      known.life.servingSince !== undefined &&
      !finding.isInRequest &&
      finding.blame.packages.length === 0 &&
      isOneOff(finding, known),
  },
  { name: 'sdkPause', stage: 'issue', isQuiet: isSdkPause },
  {
    name: 'notRepeated',
    stage: 'issue',
    isQuiet: (finding, { settings, repeats }) =>
      needsRepeats(finding, settings) && !repeats.isRepeated(finding),
  },
];

/** A short stall, a garbage collection or a wait for a CPU is an issue only when it keeps coming. */
export function needsRepeats({ evidence, heldMs }: Finding, { stallThresholdMs }: Settings): boolean {
  return evidence.cause === 'stall' && (!!evidence.outsideCause || heldMs < (stallThresholdMs || Infinity));
}

export const SWITCHES = RULES.flatMap((rule) => (rule.hasSwitch ? rule.name : []));
