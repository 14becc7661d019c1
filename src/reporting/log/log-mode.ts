import { isMainThread } from 'node:worker_threads';
import { blockingMonitor, shareWithSandboxes, type SubscriptionHandle } from '../../blocking-monitor';
import { WholeThreadReader } from '../../recording/probe/readers';
import type { BlockingDetectionOptions } from '../../settings';
import { guard } from '../../util/guard';
import { writeToStderr } from '../../util/stderr';
import { Ranking } from '../ranking';
import type { Reporter } from '../reporter';
import { beforeCtrlC } from './ctrl-c';
import { type LogConfiguration, readConfiguration } from './environment';
import { formatDebugLine, formatSummary, formatWarning } from './format';
import type { LogDelivery } from './hang-sender';

const STARTED = Symbol.for('sentry-blocking-detection.log-mode');
// The summary counts the detections at further sites in one line.
const MAX_SUMMARY_SITES = 1000;
const INVALID_ARGUMENT_EXIT_CODE = 9;

/** True for the first caller in a thread, so that no entry is printed twice. */
export function claimLogMode(): boolean {
  return !(STARTED in globalThis) && Reflect.defineProperty(globalThis, STARTED, { value: true });
}

export function readConfigurationOrExit(defaults?: BlockingDetectionOptions): LogConfiguration {
  try {
    return readConfiguration(process.env, defaults);
  } catch (error) {
    // As Node does for a bad flag. Running on with other settings would look like a clean result.
    writeToStderr(`${(error as Error).message}\n`);
    process.exit(INVALID_ARGUMENT_EXIT_CODE);
  }
}

/** Gives `reporter` the detections of all this thread's code. */
export function watchThread(
  { settings, style, isDebug }: LogConfiguration,
  reporter: Omit<Reporter, 'reader' | 'explain'>,
): SubscriptionHandle {
  shareWithSandboxes();
  return blockingMonitor().subscribe(settings, {
    ...reporter,
    reader: new WholeThreadReader(),
    explain: isDebug ? (message): void => writeToStderr(formatDebugLine(message, style)) : undefined,
  });
}

/** Calls `sumUp` once, when the thread exits or Ctrl-C is about to end the process. */
export function atEnd(sumUp: () => void): void {
  let hasSummedUp = false;
  const sumUpOnce = guard((): void => {
    if (hasSummedUp) return;
    hasSummedUp = true;
    sumUp();
  });
  process.on('exit', sumUpOnce);
  if (isMainThread) blockingMonitor().suppression.runOwnStep(() => beforeCtrlC(sumUpOnce));
}

export function startLogMode(): void {
  if (!claimLogMode()) return;
  const configuration = readConfigurationOrExit();
  const { settings, style } = configuration;
  if (!blockingMonitor().canMonitor(settings)) return;
  const ranking = new Ranking(MAX_SUMMARY_SITES);
  const hangDelivery: LogDelivery = { sender: 'log', ...style };
  const subscription = watchThread(configuration, {
    report: (detection) => writeToStderr(formatWarning(detection, style)),
    observe: (detection) => ranking.add(detection),
    hangDelivery,
  });
  atEnd(() => {
    subscription.drainAtOnce();
    const sites = ranking.byTimeBlocked();
    if (sites.length > 0) writeToStderr(formatSummary(sites, ranking.leftOut, style));
  });
}
