// Checks the options and fills in their defaults. What each means is in settings.ts.
import { inspect, types } from 'node:util';
import { SWITCHES } from './analysis/rules';
import { type Level, LEVELS } from './harm';
import {
  type Allow,
  type BlockingDetectionOptions,
  DEFAULT_STALL_THRESHOLD_MS,
  type IgnoreRule,
  type Settings,
} from './settings';

export type OptionName = keyof BlockingDetectionOptions;

const eachSwitch = <Value>(value: Value): Record<keyof Allow, Value> =>
  Object.fromEntries(SWITCHES.map((name) => [name, value])) as Record<keyof Allow, Value>;

const DEFAULTS: Settings = {
  minDurationMs: 0,
  stallThresholdMs: DEFAULT_STALL_THRESHOLD_MS,
  repeatedStallMs: 80,
  hangThresholdMs: 5000,
  unfilteredHangs: false,
  threadPool: true,
  cooldownMs: 60_000,
  maxEventsPerHour: 100,
  ignore: [],
  allow: eachSwitch(true),
  startupWindowMs: 10_000,
  workerThreads: false,
  spans: true,
  metrics: false,
  profiles: false,
};

export interface Check {
  accepts: string;
  test(value: unknown): boolean;
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !types.isRegExp(value);

export const TEXT: Check = {
  accepts: 'a non-empty string',
  test: (value) => typeof value === 'string' && value !== '',
};
export const FUNCTION: Check = { accepts: 'a function', test: (value) => typeof value === 'function' };
const FLAG: Check = { accepts: 'true or false', test: (value) => typeof value === 'boolean' };
const OBJECT: Check = { accepts: 'an object', test: isObject };
const DURATION: Check = {
  accepts: 'a number of milliseconds, 0 or more',
  test: (value) => typeof value === 'number' && value >= 0,
};
const THRESHOLD: Check = {
  accepts: 'a finite number of milliseconds above 0, or false',
  test: (value) => value === false || (Number.isFinite(value) && (value as number) > 0),
};
const PATTERN: Check = {
  accepts: 'a non-empty string or a RegExp',
  test: (value) => TEXT.test(value) || types.isRegExp(value),
};

export const OPTION_CHECKS: Record<OptionName, Check> = {
  level: { accepts: `one of ${LEVELS.join(', ')}`, test: (value) => LEVELS.includes(value as Level) },
  minDurationMs: DURATION,
  stallThresholdMs: THRESHOLD,
  repeatedStallMs: THRESHOLD,
  hangThresholdMs: THRESHOLD,
  unfilteredHangs: FLAG,
  threadPool: FLAG,
  cooldownMs: DURATION,
  maxEventsPerHour: {
    accepts: 'a whole number, 0 or more, or Infinity',
    test: (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= 0),
  },
  ignore: { accepts: 'an array of rules', test: Array.isArray },
  allow: OBJECT,
  startupWindowMs: DURATION,
  appRoot: TEXT,
  workerThreads: FLAG,
  spans: FLAG,
  metrics: FLAG,
  profiles: FLAG,
  onDetection: FUNCTION,
};
const RULE_CHECKS = { api: PATTERN, package: PATTERN, file: PATTERN, function: PATTERN };
const ALLOW_CHECKS = eachSwitch(FLAG);

export function invalid(name: string, accepts: string, value: unknown): TypeError {
  const got = inspect(value, { depth: 1, breakLength: Infinity, maxStringLength: 80 });
  return new TypeError(`sentry-blocking-detection: ${name} must be ${accepts}, but is ${got}`);
}

export function check(name: string, { accepts, test }: Check, value: unknown): void {
  if (!test(value)) throw invalid(name, accepts, value);
}

/** A copy of the fields that are set. `path` names the object in messages. */
export function checkFields<Fields>(path: string, checks: Record<string, Check>, given: Fields): Fields {
  check(path, OBJECT, given);
  const prefix = path === 'options' ? '' : `${path}.`;
  const fields = Object.entries(given as object);
  for (const [name, value] of fields) {
    if (!Object.hasOwn(checks, name)) {
      const known = Object.keys(checks).join(', ');
      throw new TypeError(`sentry-blocking-detection: unknown option ${prefix}${name}; use one of ${known}`);
    }
    if (value !== undefined) check(prefix + name, checks[name] as Check, value);
  }
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined)) as Fields;
}

function checkRule(given: IgnoreRule, index: number): IgnoreRule {
  const rule = checkFields(`ignore[${index}]`, RULE_CHECKS, given);
  // An empty rule would match everything.
  if (Object.keys(rule).length > 0) return rule;
  throw invalid(`ignore[${index}]`, 'a rule with at least one of api, package, file, function', given);
}

/** Validates the options and fills in the defaults. `accepted` narrows which options are known. */
export function resolveOptions(
  options: BlockingDetectionOptions = {},
  accepted?: readonly OptionName[],
): Settings {
  const checks = accepted
    ? Object.fromEntries(accepted.map((name) => [name, OPTION_CHECKS[name]]))
    : OPTION_CHECKS;
  const given = checkFields('options', checks, options);
  return {
    ...DEFAULTS,
    // Whoever chose a threshold does not expect shorter stalls.
    ...(given.stallThresholdMs !== undefined && { repeatedStallMs: false }),
    ...given,
    ignore: Array.from(given.ignore ?? [], checkRule),
    allow: { ...DEFAULTS.allow, ...checkFields('allow', ALLOW_CHECKS, given.allow ?? {}) },
  };
}
