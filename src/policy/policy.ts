import { groupBy } from '../util/lists';
import { now } from '../util/runtime';
import { type Charge, issueOf } from './block';
import { BootWindows } from '../analysis/boot';
import { MAX_SITES } from '../harm';
import { OneOffs, Repeats } from '../analysis/recurrence';
import { type RuleContext, RULES, type Stage, type SubjectOf } from '../analysis/rules';
import { SameCause } from '../analysis/same-cause';
import { addUp, keepApart } from '../analysis/site-calls';
import { Throttle } from '../analysis/throttle';

type OnQuiet = (charge: Charge, rule: string) => void;

/** Applies the rule table for one monitor, and owns what the rules remember. */
export class Policy {
  readonly context: RuleContext;
  readonly throttle: Throttle;
  readonly #rules: typeof RULES;

  constructor(
    given: Omit<RuleContext, 'boot' | 'oneOffs' | 'repeats' | 'sameCause'>,
    explain: (message: string) => void,
  ) {
    const { settings, milestones } = given;
    const onFull = (): void =>
      explain(`More than ${MAX_SITES} call sites; the oldest are forgotten and count as new.`);
    this.context = {
      ...given,
      boot: new BootWindows(milestones, now(), settings.startupWindowMs),
      oneOffs: new OneOffs(onFull),
      repeats: new Repeats(),
      sameCause: new SameCause(),
    };
    this.throttle = new Throttle(settings, onFull);
    this.#rules = RULES.filter((rule) => !rule.hasSwitch || settings.allow[rule.name]);
  }

  /** The rule that keeps the subject quiet, as the debug log names it. */
  quietBy<At extends Stage>(stage: At, subject: SubjectOf<At>): string | undefined {
    const rule = this.#rules.find(
      (each) => each.stage === stage && each.isQuiet(subject as never, this.context),
    );
    return rule && (rule.hasSwitch ? `allow.${rule.name}` : rule.name);
  }

  /** Takes all that was seen in one turn, and gives one charge for each issue that no rule keeps quiet. */
  judge(charges: readonly Charge[], onQuiet: OnQuiet): Charge[] {
    const isCall = ({ block }: Charge): boolean => block.evidence.cause === 'call';
    const stalls = charges.filter(
      (each) => !isCall(each) && this.#passes('site', each, onQuiet) && this.#passes('issue', each, onQuiet),
    );
    const calls = [...groupBy(charges.filter(isCall), ({ block }) => block.callbackIds[0])].flatMap(
      ([id, ofCallback]) =>
        this.#judgeCalls(
          ofCallback,
          stalls.filter(({ block }) => block.callbackIds.includes(id)),
          onQuiet,
        ),
    );
    return [...stalls, ...calls].sort((a, b) => a.block.startedAt - b.block.startedAt);
  }

  #passes(stage: 'site' | 'issue', charge: Charge, onQuiet: OnQuiet): boolean {
    const rule = this.quietBy(stage, charge);
    if (rule) onQuiet(charge, rule);
    return !rule;
  }

  /** For the calls and stalls of one callback. */
  #judgeCalls(calls: readonly Charge[], stalls: readonly Charge[], onQuiet: OnQuiet): Charge[] {
    const { settings, sameCause } = this.context;
    const split = groupBy(calls, (call) => this.#passes('site', call, onQuiet));
    const sites = new Map(
      [...groupBy(split.get(true) ?? [], issueOf).values()].map((own) => [addUp(own), own]),
    );
    const hosts = settings.allow.sameCause
      ? sameCause.join([...sites.keys()], split.get(false) ?? [], stalls)
      : new Map<Charge, Charge>();
    for (const guest of hosts.keys()) onQuiet(guest, 'allow.sameCause');
    const guestsByHost = groupBy(hosts.keys(), (guest) => hosts.get(guest));

    return [...sites].flatMap(([site, own]) => {
      const guests = guestsByHost.get(site) ?? [];
      const whole = addUp(own, guests);
      if (hosts.has(site) || !this.#passes('issue', whole, onQuiet)) return [];
      return settings.cooldownMs === 0 ? keepApart(own, guests, settings.allow.sameCause) : whole;
    });
  }
}
