import tty from 'node:tty';
import { type Check, invalid, OPTION_CHECKS, resolveOptions } from '../../options';
import type { BlockingDetectionOptions, Settings } from '../../settings';
import type { LogStyle } from './format';

const PREFIX = 'BLOCKING_DETECTION_';
const FORMAT: Check = { accepts: 'text or json', test: (value) => value === 'text' || value === 'json' };

export interface LogConfiguration {
  settings: Settings;
  style: LogStyle;
  isDebug: boolean;
}

const asText = (text: string): string => text;
const asNumber = (text: string): number | false => (text === 'false' ? false : Number(text));

function asJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

const VARIABLES = {
  MIN_DURATION_MS: ['minDurationMs', asNumber],
  STALL_THRESHOLD_MS: ['stallThresholdMs', asNumber],
  REPEATED_STALL_MS: ['repeatedStallMs', asNumber],
  HANG_THRESHOLD_MS: ['hangThresholdMs', asNumber],
  THREAD_POOL: ['threadPool', asJson],
  STARTUP_WINDOW_MS: ['startupWindowMs', asNumber],
  IGNORE: ['ignore', asJson],
  ALLOW: ['allow', asJson],
  APP_ROOT: ['appRoot', asText],
  WORKER_THREADS: ['workerThreads', asJson],
} as const;

/** The environment variables take the place of `defaults`, and of each of its `allow` switches that they name. */
function readSettings(env: NodeJS.ProcessEnv, defaults: BlockingDetectionOptions = {}): Settings {
  // One warning a call site, and no limit on sites.
  const options: BlockingDetectionOptions = { cooldownMs: Infinity, maxEventsPerHour: Infinity, ...defaults };
  for (const [suffix, [option, parse]] of Object.entries(VARIABLES)) {
    const text = env[PREFIX + suffix]?.trim();
    if (!text) continue;
    const value = parse(text);
    const { accepts, test } = OPTION_CHECKS[option];
    if (!test(value))
      throw invalid(PREFIX + suffix, parse === asJson ? `${accepts}, as JSON` : accepts, text);
    try {
      resolveOptions(Object.assign(options, { [option]: value }));
    } catch (error) {
      throw new TypeError(`${(error as Error).message} (in ${PREFIX}${suffix})`, { cause: error });
    }
  }
  return resolveOptions({ ...options, allow: { ...defaults.allow, ...options.allow } });
}

function readStyle(env: NodeJS.ProcessEnv): LogStyle {
  const format = env[`${PREFIX}FORMAT`]?.trim() || 'text';
  if (!FORMAT.test(format)) throw invalid(`${PREFIX}FORMAT`, FORMAT.accepts, format);
  const isForced = env.FORCE_COLOR !== undefined && env.FORCE_COLOR !== '0';
  return { format: format as LogStyle['format'], hasColor: !env.NO_COLOR && (isForced || tty.isatty(2)) };
}

function wantsDebugLog(env: NodeJS.ProcessEnv): boolean {
  const text = env[`${PREFIX}DEBUG`]?.trim() || 'false';
  if (text !== 'true' && text !== 'false') throw invalid(`${PREFIX}DEBUG`, 'true or false', text);
  return text === 'true';
}

/** @throws TypeError that names the variable with a bad value. */
export function readConfiguration(
  env: NodeJS.ProcessEnv,
  defaults?: BlockingDetectionOptions,
): LogConfiguration {
  return { settings: readSettings(env, defaults), style: readStyle(env), isDebug: wantsDebugLog(env) };
}
