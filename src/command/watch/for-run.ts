// Log mode as `run` has it: each process prints its own entries, and leaves the table to the command.
import fs from 'node:fs';
import path from 'node:path';
import type { Setup } from '../../analysis/context';
import type { Finding } from '../../analysis/finding';
import { blockingMonitor } from '../../blocking-monitor';
import { formatWarning } from '../../reporting/log/format';
import type { LogDelivery } from '../../reporting/log/hang-sender';
import { atEnd, claimLogMode, readConfigurationOrExit, watchThread } from '../../reporting/log/log-mode';
import { ResultsFile } from '../../reporting/log/results-file';
import { ownerOf } from '../../stack/code-owner';
import { setInterval } from '../../util/runtime';
import { writeToStderr } from '../../util/stderr';
import { ENDING_FILE, ENDING_POLL_MS } from '../protocol';

// This is taken before it is wrapped, so that no tracing of the app's makes a span of each poll.
const { existsSync } = fs;

/** A command starts tools too, such as nodemon and the TypeScript compiler, whose own blocking delays no one. */
function reasonToSkip({ site }: Finding, { entryScript, appRoot, milestones }: Setup): string | undefined {
  const isTool =
    entryScript !== undefined &&
    ownerOf(entryScript, appRoot).role !== 'app' &&
    milestones.servingSince === undefined;
  return isTool && site.origin?.role !== 'app' ? "run: a tool's own work" : undefined;
}

export function watchForRun(folder: string): void {
  const configuration = readConfigurationOrExit();
  const { settings, style } = configuration;
  if (!blockingMonitor().canMonitor(settings)) return;
  const results = new ResultsFile(folder);
  if (!claimLogMode()) return;
  const hangDelivery: LogDelivery = { sender: 'log', ...style, resultsFolder: folder };
  const subscription = watchThread(configuration, {
    reasonToSkip,
    observe: (detection, { site }) => results.add(detection, site.origin?.file),
    report(detection) {
      writeToStderr(formatWarning(detection, style));
      results.describe(detection);
    },
    runMaintenance: () => results.save(),
    hangDelivery,
  });

  // A listener would change what a signal does to the app, so the command tells of a signal through a file.
  const endingFile = path.join(folder, ENDING_FILE);
  const saveIfEnding = (): void => {
    if (!existsSync(endingFile)) return;
    subscription.drain();
    results.save();
  };
  setInterval(() => blockingMonitor().suppression.runOwnStep(saveIfEnding), ENDING_POLL_MS).unref();
  atEnd(() => {
    subscription.drainAtOnce();
    results.save();
  });
}
