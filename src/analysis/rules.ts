// Every reason to stay quiet, as one table. A rule's name is what the debug log prints and, where it has a
// switch, its key in the `allow` option. The first rule that matches decides.
import { isCheap } from '../harm';
import { type Allow, quietStdioMs } from '../settings';
import { canBeBoot, isShutdown, wasBoot } from './boot';
import type { Context } from './context';
import type { Finding, Sample } from './finding';
import { isIgnored } from './ignore';
import { loadIndexIn } from './module-loads';
import { callsRecur } from './recurrence';

/** The stages at which rules are asked, in order, and what a rule is given at each. */
interface Subjects {
  /** Asked for each stack, before its call site is known. A rule at this stage must remember nothing. */
  sample: Sample;
  /** Asked for each stack of calls and each stall, once it has its call site. It must remember nothing either. */
  site: Finding;
  /** Asked once for all of a site's calls in a callback, or for a stall. It may write to the site's record. */
  issue: Finding;
}

export type Stage = keyof Subjects;
type Rule<At extends Stage> = (
  { name: keyof Allow; hasSwitch: true } | { name: string; hasSwitch?: false }
) & {
  stage: At;
  isQuiet(subject: Subjects[At], context: Context): boolean;
};

const STRICT_ONE_OFF_MS = 1;
const SDK_PAUSE_WITHIN_MS = 10_000;

/** A call counts from its start. A probe counts from its end, since its time can begin in an earlier callback. */
const timeOf = ({ call, startedAt, endedAt }: Sample): number => (call ? startedAt : endedAt);

function isOneOff(finding: Finding, { isStrict }: Context): boolean {
  const { api, paths = [], durationMs, ownMs } = finding;
  if (!api || api.isMarked) return false;
  if (isStrict) return !callsRecur(finding, []) && durationMs < STRICT_ONE_OFF_MS;
  return !callsRecur(finding, paths) && isCheap(ownMs);
}

/** V8 cannot be interrupted while it enables its debugger, so that pause is one late sample in no API. */
function isSdkPause({ cause, samples, startedAt, durationMs }: Finding, context: Context): boolean {
  if (!context.expectsSdkPause || context.hasSeenSdkPause || cause !== 'stall') return false;
  // The pause often passes unseen, as boot or as too short, and a later stall must not be taken for it.
  const since = Math.max(context.initAt, context.milestones.servingSince ?? 0);
  if (startedAt - since > SDK_PAUSE_WITHIN_MS) return false;
  context.hasSeenSdkPause = samples.some(
    ({ isLate, api, ownMs }) => isLate && !api && ownMs > durationMs / 2,
  );
  return context.hasSeenSdkPause;
}

export const RULES: readonly { [At in Stage]: Rule<At> }[Stage][] = [
  { name: 'withoutBlockingDetection', stage: 'sample', isQuiet: ({ isSuppressed }) => isSuppressed },
  {
    name: 'stdio',
    hasSwitch: true,
    stage: 'sample',
    isQuiet: ({ call }, { settings }) => !!call?.isStdio && call.longestMs < quietStdioMs(settings),
  },
  {
    name: 'minDurationMs',
    stage: 'sample',
    isQuiet: ({ call }, { settings }) => call !== undefined && call.longestMs < settings.minDurationMs,
  },
  {
    name: 'moduleLoading',
    hasSwitch: true,
    stage: 'sample',
    isQuiet: (sample, context) =>
      !sample.isLongLoad && loadIndexIn(context, sample.frames, sample.requester, timeOf(sample)) >= 0,
  },
  {
    name: 'startup',
    hasSwitch: true,
    stage: 'sample',
    isQuiet(sample, context) {
      const at = timeOf(sample);
      return !context.isHang && canBeBoot(context, sample.requester, at) && wasBoot(context, at);
    },
  },
  {
    name: 'shutdown',
    hasSwitch: true,
    stage: 'sample',
    isQuiet: (sample, context) =>
      !sample.requester.isInRequest && !context.isHang && isShutdown(context, timeOf(sample)),
  },
  {
    name: 'ignore',
    stage: 'site',
    isQuiet: ({ site }, { settings, appRoot }) => isIgnored(settings.ignore, site, appRoot),
  },
  { name: 'noCallSite', stage: 'site', isQuiet: ({ cause, site }) => cause === 'call' && !site.callSite },
  {
    name: 'sameCause',
    hasSwitch: true,
    stage: 'issue',
    // A guest is a site whose calls have been counted in another site's issue, as an `existsSync` is in that of the
    // read after it. It stays quiet even in a callback with no read, unless it is slow.
    isQuiet: ({ record, ownMs }) => record.role === 'guest' && isCheap(ownMs),
  },
  {
    name: 'randomIds',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: ({ site, ownMs }) => site.api === 'crypto.randomFillSync' && isCheap(ownMs),
  },
  {
    name: 'dependencyOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (finding, context) => finding.site.packages.length > 0 && isOneOff(finding, context),
  },
  {
    name: 'backgroundOneOffs',
    hasSwitch: true,
    stage: 'issue',
    isQuiet: (finding, context) =>
      context.milestones.servingSince !== undefined &&
      !finding.requester.isInRequest &&
      finding.site.packages.length === 0 &&
      isOneOff(finding, context),
  },
  { name: 'sdkPause', stage: 'issue', isQuiet: isSdkPause },
];

export const SWITCHES = RULES.flatMap((rule) => (rule.hasSwitch ? rule.name : []));

/** The rule that keeps the subject quiet, as the debug log names it. */
export function quietBy<At extends Stage>(
  context: Context,
  stage: At,
  subject: Subjects[At],
): string | undefined {
  for (const rule of RULES) {
    if (rule.stage !== stage || (rule.hasSwitch && !context.settings.allow[rule.name])) continue;
    if (rule.isQuiet(subject as never, context)) return rule.hasSwitch ? `allow.${rule.name}` : rule.name;
  }
  return undefined;
}
