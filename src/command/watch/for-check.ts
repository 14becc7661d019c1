// Log mode as `check` has it: a process prints nothing, and saves each detection at once, since runners kill workers.
import { isMainThread } from 'node:worker_threads';
import { blockingMonitor } from '../../blocking-monitor';
import { readConfigurationOrExit, watchThread } from '../../reporting/log/log-mode';
import { ResultsFile } from '../../reporting/log/results-file';
import { guard } from '../../util/guard';
import { nextTick } from '../../util/runtime';
import { CHECK_OPTIONS } from '../protocol';
import { reasonNotToCount } from './counted-sites';
import { pauseBeforeKills } from './kill-pause';
import { isTestRunnerFile } from './test-runners';

function watch(folder: string): void {
  const configuration = readConfigurationOrExit(CHECK_OPTIONS);
  if (!blockingMonitor().canMonitor(configuration.settings)) return;
  const results = new ResultsFile(folder);
  const subscription = watchThread(configuration, {
    exhaustive: true,
    repeatable: true,
    reasonToSkip: reasonNotToCount,
    observe(detection, { site }) {
      results.add(detection, site.origin?.file);
      results.save();
    },
    report: (detection) => results.describe(detection),
  });
  pauseBeforeKills();
  process.on(
    'exit',
    guard(() => subscription.drainAtOnce()),
  );
}

/** The app's own worker threads are where blocking belongs, so only a test runner's are watched. */
export function watchForCheck(folder: string): void {
  if (isMainThread) return watch(folder);
  // Node tells a worker the name of its script only after the preloads have run.
  nextTick(() => {
    if (isTestRunnerFile(process.argv[1] ?? '')) watch(folder);
  });
}
