// The analysis of one turn, in four steps. The first two can be abandoned and begun again, since they count nothing.
import type { Turn } from '../recording/turn';
import { groupBy } from '../util/lists';
import type { Task } from '../util/task';
import { blame } from './blame/blame';
import { findCalls } from './calls';
import type { Context } from './context';
import type { Candidate, Finding } from './finding';
import { addShortBlock } from './frequent-blocks';
import { rememberStacks } from './known-calls';
import { findFullPool } from './pool';
import { quietBy } from './rules';
import { joinSameCause } from './same-cause';
import { addUp, keepApart } from './site-calls';
import { findStalls } from './stalls';
import { keepForSummary } from './summaries';
import { countEvent, reasonToHold } from './throttle';
import { addUnreported } from './totals';
import { triggerOf } from './triggers';

/** Step 1. The turn's calls, stalls and full pool, less the samples that a rule keeps quiet. */
export function* findCandidates(context: Context, turn: Turn): Task<Candidate[]> {
  if (turn.pool) return yield* findFullPool(context, turn.pool, turn.startedAt);
  const candidates = yield* findStalls(context, turn);
  for (const callback of turn.callbacks) candidates.push(...(yield* findCalls(context, callback, turn.gc)));
  return candidates;
}

/** Step 2. Charges each candidate to its site, which reads source files. */
export function* findSites(context: Context, candidates: readonly Candidate[]): Task<Finding[]> {
  const findings: Finding[] = [];
  for (const candidate of candidates) {
    const site = yield* blame(context, candidate);
    if (typeof site === 'string') {
      const { samples } = candidate;
      context.log.skipped(samples[samples.length >> 1]?.frames ?? [], `it is the ${site}'s own work`);
    } else if (site) {
      const trigger = triggerOf(context, candidate.requester);
      findings.push({ ...candidate, site, record: context.records.of(site), trigger });
    }
    yield;
  }
  return findings;
}

/** Step 3. Gives one finding for each issue that no rule keeps quiet, in the order in which they began. */
export function applyRules(context: Context, findings: readonly Finding[]): Finding[] {
  const stalls = findings.flatMap((each) => {
    if (each.cause === 'call' || !passes(context, 'site', each) || !passes(context, 'issue', each)) return [];
    const stall = addShortBlock(context, each);
    if (!stall) logSkipped(context, each, 'notRepeated');
    return stall ?? [];
  });
  // Calls cannot join a stall that is reported in only some of the callbacks that they are made in.
  const hosts = stalls.filter(({ short, isTooRare }) => !short?.isSampled && !isTooRare);
  const byCallback = groupBy(findings, ({ cause, callbackIds }) =>
    cause === 'call' ? callbackIds[0] : undefined,
  );
  const calls = [...byCallback].flatMap(([id, ofCallback]) => {
    const stallsAround = hosts.filter(({ callbackIds }) => callbackIds.includes(id));
    return applyRulesToCalls(context, ofCallback, stallsAround);
  });
  return [...stalls, ...calls].sort((a, b) => a.startedAt - b.startedAt);
}

/** Step 4. Gives the findings that are to be events, with their sites' totals. The rest are kept for later totals. */
export function throttle(context: Context, findings: readonly Finding[]): Finding[] {
  return findings.flatMap((finding) => {
    keepForSummary(finding);
    // A hang that the watchdog has sent was an event, whatever the throttle would say of it now.
    const reason = finding.wasSentEarly ? undefined : reasonToHold(context, finding);
    if (!reason) return countEvent(context, finding);
    addUnreported(finding);
    if (reason === 'cooldown') rememberStacks(context, finding);
    logSkipped(context, finding, reason);
    return [];
  });
}

export function logSkipped({ log }: Context, { site: { callSite } }: Finding, reason: string): void {
  log.skipped(callSite ? `${callSite.file}:${callSite.line}` : [], reason);
}

function passes(context: Context, stage: 'site' | 'issue', finding: Finding): boolean {
  const rule = quietBy(context, stage, finding);
  if (rule) logSkipped(context, finding, rule);
  return !rule;
}

/** Adds up one callback's calls by site, joins those with the same cause, and gives those that pass the rules. */
function applyRulesToCalls(
  context: Context,
  calls: readonly Finding[],
  stalls: readonly Finding[],
): Finding[] {
  const { cooldownMs, allow } = context.settings;
  const byPassing = groupBy(calls, (call) => passes(context, 'site', call));
  const bySite = groupBy(byPassing.get(true) ?? [], ({ record }) => record);
  const callsBySum = new Map([...bySite.values()].map((own) => [addUp(own), own]));
  const hosts =
    allow.sameCause && !context.isRepeatable
      ? joinSameCause([...callsBySum.keys()], byPassing.get(false) ?? [], stalls)
      : new Map<Finding, Finding>();
  for (const guest of hosts.keys()) logSkipped(context, guest, 'allow.sameCause');
  const guestsByHost = groupBy(hosts.keys(), (guest) => hosts.get(guest));

  return [...callsBySum].flatMap(([sum, own]) => {
    const guests = guestsByHost.get(sum) ?? [];
    const whole = addUp(own, guests);
    if (hosts.has(sum) || !passes(context, 'issue', whole)) return [];
    return cooldownMs === 0 ? keepApart(own, guests, allow.sameCause) : whole;
  });
}
