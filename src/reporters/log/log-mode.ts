import { isMainThread } from 'node:worker_threads';
import { engine } from '../../engine';
import { Ranking } from '../ranking';
import type { Settings } from '../../options';
import { readSettings, readStyle, wantsDebugLog } from './environment';
import { formatSummary, formatWarning, type LogStyle } from './format';
import type { LogParcel } from './hang-sender';
import { writeToStderr } from './write';

const STARTED = Symbol.for('sentry-blocking-detection.log-mode');
const MAX_SUMMARY_SITES = 1000;
const INVALID_ARGUMENT_EXIT_CODE = 9;

function start(settings: Settings, style: LogStyle, isDebug: boolean): void {
  const ranking = new Ranking(MAX_SUMMARY_SITES);
  const parcel: LogParcel = { sender: 'log', ...style };
  const explain = (message: string): void =>
    writeToStderr(
      `${style.format === 'json' ? JSON.stringify({ record: 'debug', message }) : `[blocking] ${message}`}\n`,
    );

  const monitor = engine().startMonitor(settings, {
    explain: isDebug ? explain : undefined,
    readContext: () => true,
    report: (detection) => writeToStderr(formatWarning(detection, style)),
    observe(detection) {
      ranking.add(detection);
      listenForCtrlC(true);
    },
    prepareHang() {
      // A listener cannot run while the loop is held, and Ctrl-C has to end a process that is stuck.
      listenForCtrlC(false);
      return { parcel };
    },
  });

  let isListening = false;
  let hasSummedUp = false;

  function listenForCtrlC(shouldListen: boolean): void {
    if (shouldListen === isListening || !isMainThread || (shouldListen && hasSummedUp)) return;
    isListening = shouldListen;
    if (shouldListen) process.prependListener('SIGINT', onCtrlC);
    else process.off('SIGINT', onCtrlC);
  }

  /** Steps aside first, so that the app's own listeners find things as they would be without it. */
  function onCtrlC(): void {
    listenForCtrlC(false);
    if (process.listenerCount('SIGINT') > 0) return;
    sumUp();
    process.kill(process.pid, 'SIGINT');
  }

  function sumUp(): void {
    if (hasSummedUp) return;
    hasSummedUp = true;
    try {
      monitor.drainAtOnce();
      const sites = ranking.byTimeBlocked();
      if (sites.length > 0) writeToStderr(formatSummary(sites, ranking.leftOut, style));
    } catch {
      // An error here would change the app's exit code.
    }
  }

  process.on('exit', sumUp);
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
  start(...configuration);
}
