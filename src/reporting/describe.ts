// Turns a finding into what the user gets.
import { threadId } from 'node:worker_threads';
import { withAllSamples } from '../analysis/blame/blame-sampled';
import type { Context } from '../analysis/context';
import type { Finding } from '../analysis/finding';
import type { Detection } from '../detection';
import { harmOf, impactOf, isCheap, loopShareOf } from '../harm';
import { epochMs } from '../util/runtime';
import type { Task } from '../util/task';
import { plainText } from '../util/text';
import { cpuProfileOf } from './cpu-profile';
import { fixFor } from './fixes';
import { titleOf } from './title';

const TYPES = { call: 'BlockingCall', stall: 'EventLoopStall', pool: 'ThreadPoolStarvation' } as const;

export function toDetection(context: Context, finding: Finding, stackLines: readonly string[]): Detection {
  const { cause, site, requester, route, queued, ownMs, durationMs, heldMs, calls, callbacks } = finding;
  const queuedCount = queued && !isCheap(ownMs) ? queued.counter.count - queued.countedBefore : 0;
  const requestsDelayed = requester.othersWaiting + queuedCount;
  const { tally, record, periodMs = 0, triggers = [] } = finding;
  const kind = finding.wasSentEarly ? 'hang' : cause;
  const type = TYPES[cause];
  const loopShare = loopShareOf(tally.totalMs, periodMs);
  return {
    ...titleOf(finding, { type, requestsDelayed, loopShare }),
    kind,
    type,
    level: context.settings.level ?? harmOf(cause, ownMs),
    impact: impactOf(kind, loopShare, tally.maxMs),
    api: site.api,
    package: site.packages[0] && plainText(site.packages[0]),
    packageSite: site.packageSite,
    callSite: site.callSite,
    fingerprint: site.fingerprint,
    id: record.id,
    stack: stackLines.map((line) => plainText(line, 1024)).join('\n'),
    suggestion: plainText(fixFor(finding), 1000),
    timestamp: Math.round(epochMs() - (context.now() - finding.startedAt)),
    durationMs,
    heldMs,
    calls,
    callbacks,
    ...tally,
    // A sampled callback stands for a fraction of others.
    count: Math.round(tally.count),
    loopShare,
    triggeredBy: triggers.map((trigger) => ({ ...trigger, count: Math.round(trigger.count) })),
    summary: finding.isSummary ?? false,
    requestsDelayed,
    startedIn: requester.isLeftOver && route ? plainText(route) : undefined,
    thread: threadId || undefined,
    approximate: site.approximate ?? false,
    hotFunctions: site.hotFunctions,
    appFunctions: site.appFunctions,
  };
}

/** The same with its stack, its profile and all the evidence that there is. Only an event is worth that. */
export function* describeEvent(
  context: Context,
  finding: Finding,
): Task<{ detection: Detection; profile: string | undefined }> {
  const { callSites, settings } = context;
  const whole = yield* withAllSamples(context, finding);
  const detection = toDetection(context, whole, yield* callSites.keptLines(whole.site.frames));
  const hasProfile = settings.profiles && whole.cause === 'stall' && whole.samples.length > 0;
  return { detection, profile: hasProfile ? yield* cpuProfileOf(callSites, whole.samples) : undefined };
}
