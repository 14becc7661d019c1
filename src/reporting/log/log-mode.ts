import { isMainThread } from 'node:worker_threads';
import { blockingMonitor } from '../../blocking-monitor';
import { WholeThreadReader } from '../../recording/probe/readers';
import type { Settings } from '../../settings';
import { writeToStderr } from '../../util/stderr';
import { Ranking } from '../ranking';
import { beforeCtrlC } from './ctrl-c';
import { readSettings, readStyle, wantsDebugLog } from './environment';
import { formatSummary, formatWarning, type LogStyle } from './format';
import type { LogDelivery } from './hang-sender';

const STARTED = Symbol.for('sentry-blocking-detection.log-mode');
const MAX_SUMMARY_SITES = 1000;
const INVALID_ARGUMENT_EXIT_CODE = 9;

function start(settings: Settings, style: LogStyle, isDebug: boolean): void {
  const ranking = new Ranking(MAX_SUMMARY_SITES);
  const delivery: LogDelivery = { sender: 'log', ...style };
  const explain = (message: string): void =>
    writeToStderr(
      `${style.format === 'json' ? JSON.stringify({ record: 'debug', message }) : `[blocking] ${message}`}\n`,
    );

  const subscription = blockingMonitor().subscribe(settings, {
    explain: isDebug ? explain : undefined,
    reader: new WholeThreadReader(),
    report: (detection) => writeToStderr(formatWarning(detection, style)),
    observe: (detection) => ranking.add(detection),
    hangDelivery: delivery,
  });
  let hasSummedUp = false;

  function sumUp(): void {
    if (hasSummedUp) return;
    hasSummedUp = true;
    try {
      subscription.drainAtOnce();
      const sites = ranking.byTimeBlocked();
      if (sites.length > 0) writeToStderr(formatSummary(sites, ranking.leftOut, style));
    } catch {
      // An error here would change the app's exit code.
    }
  }

  process.on('exit', sumUp);
  if (isMainThread) blockingMonitor().suppression.runOwnStep(() => beforeCtrlC(sumUp));
}

export function startLogMode(env: NodeJS.ProcessEnv): void {
  if (STARTED in globalThis) return;
  Reflect.defineProperty(globalThis, STARTED, { value: true });
  let configuration: Parameters<typeof start>;
  try {
    configuration = [readSettings(env), readStyle(env), wantsDebugLog(env)];
  } catch (error) {
    // As Node does for a bad flag. Running on with other settings would look like a clean result.
    writeToStderr(`${(error as Error).message}\n`);
    process.exit(INVALID_ARGUMENT_EXIT_CODE);
  }
  if (blockingMonitor().canMonitor(configuration[0])) start(...configuration);
}
