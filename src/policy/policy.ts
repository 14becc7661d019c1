import { now } from '../util/runtime';
import { levelByHarm, MAX_SITES, type Level, ownMs } from './harm';
import { addCalls, type Finding } from './occurrence';
import { OneOffs, Repeats } from './recurrence';
import { type Knowledge, needsRepeats, RULES, type Stage, type SubjectOf } from './rules';
import { isAuxiliary, SameCause } from './same-cause';
import { Startup } from './startup';
import { Throttle } from './throttle';

export type PolicyInput = Pick<
  Knowledge,
  'settings' | 'isStrict' | 'appRoot' | 'entryScript' | 'life' | 'expectsSdkPause'
>;

/** A finding that no rule keeps quiet. */
export interface Verdict extends Finding {
  level: Level;
  /** It counts because it keeps coming. */
  isRepeated: boolean;
}

/** Applies the rule table for one monitor, and owns what the rules remember. */
export class Policy {
  readonly known: Knowledge;
  readonly throttle: Throttle;
  readonly #rules: typeof RULES;

  constructor(input: PolicyInput, explain: (message: string) => void) {
    const { settings, life } = input;
    const onFull = (): void =>
      explain(`More than ${MAX_SITES} call sites; the oldest are forgotten and count as new.`);
    this.known = {
      ...input,
      now,
      startup: new Startup(life, now(), settings.startupWindowMs),
      oneOffs: new OneOffs(onFull),
      repeats: new Repeats(),
      sameCause: new SameCause(),
    };
    this.throttle = new Throttle(settings, onFull);
    this.#rules = RULES.filter((rule) => !rule.hasSwitch || settings.allow[rule.name]);
  }

  /** Whether each call is a detection of its own, rather than added to its site's others in the callback. */
  get keepsCallsApart(): boolean {
    return this.known.settings.cooldownMs === 0;
  }

  /** Whether work outside a request would be taken for boot now. */
  isBooting(): boolean {
    return this.known.settings.allow.startup && this.known.startup.endOfWindowAround(now()) !== undefined;
  }

  /** The rule that keeps the subject quiet, as the debug log names it. */
  quietBy<At extends Stage>(stage: At, subject: SubjectOf<At>): string | undefined {
    const rule = this.#rules.find(
      (each) => each.stage === stage && each.isQuiet(subject as never, this.known),
    );
    return rule && (rule.hasSwitch ? `allow.${rule.name}` : rule.name);
  }

  /** Takes the findings of one callback. `collectingMsOf` gives the part of one that went on garbage collection. */
  judge(
    findings: readonly Finding[],
    collectingMsOf: (finding: Finding) => number,
    onQuiet: (finding: Finding, rule: string) => void,
  ): Verdict[] {
    const { settings, sameCause } = this.known;
    const isLoud = (stage: 'site' | 'issue', finding: Finding): boolean => {
      const rule = this.quietBy(stage, finding);
      if (rule) onQuiet(finding, rule);
      return !rule;
    };
    const loud = new Set(findings.filter((finding) => isLoud('site', finding)));
    // An ignored read still takes its open and close with it.
    const hosts = findings.filter((finding) => loud.has(finding) || !isAuxiliary(finding));
    for (const joined of settings.allow.sameCause ? sameCause.join(hosts) : []) {
      if (loud.delete(joined)) onQuiet(joined, 'allow.sameCause');
    }

    const sites = new Map<unknown, { sum: Finding; parts: Finding[] }>();
    for (const finding of loud) {
      const key = finding.evidence.cause === 'call' ? finding.key : finding;
      const site = sites.get(key);
      if (site) addCalls(site.sum, finding);
      else sites.set(key, { sum: { ...finding }, parts: [] });
      sites.get(key)?.parts.push(finding);
    }
    const verdicts = [...sites.values()].flatMap(({ sum, parts }) => {
      const heldMs = (sum.heldMs = ownMs(sum.durationMs, sum.waitedMs ?? 0, collectingMsOf(sum)));
      if (!isLoud('issue', sum)) return [];
      const level = settings.level ?? levelByHarm(sum.evidence.cause, heldMs);
      const isRepeated = needsRepeats(sum, settings);
      return (this.keepsCallsApart ? parts : [sum]).map((each) => ({ ...each, heldMs, level, isRepeated }));
    });
    return verdicts.sort((a, b) => a.startedAt - b.startedAt);
  }
}
