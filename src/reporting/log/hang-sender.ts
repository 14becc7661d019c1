import type { Detection } from '../../detection';
import { writeToStderr } from '../../util/stderr';
import type { HangSender } from '../reporter';
import { stuckLine } from '../stuck-line';
import { formatWarning, type LogStyle } from './format';
import { ResultsFile } from './results-file';

export interface LogDelivery extends LogStyle {
  sender: 'log';
  /** Set under `run`, whose table would otherwise lack a hang that never ends. */
  resultsFolder?: string;
}

let results: ResultsFile | undefined;

function saveHang(folder: string, detection: Detection): void {
  try {
    results ??= new ResultsFile(folder);
    results.describe(detection);
  } catch {
    // The command has ended. The hang has been printed all the same.
  }
}

/** A hang whose place is not known is printed if it ends. */
export const sendHangToLog: HangSender =
  (detection, style: LogDelivery, { isPlaceKnown }) =>
  () => {
    if (isPlaceKnown) writeToStderr(formatWarning(detection, style));
    else if (style.format === 'text') writeToStderr(`[blocking] ${stuckLine(detection, false)}\n`);
    if (isPlaceKnown && style.resultsFolder) saveHang(style.resultsFolder, detection);
    return isPlaceKnown;
  };
