import { writeToStderr } from '../../util/stderr';
import type { HangSender } from '../reporter';
import { stuckLine } from '../stuck-line';
import { formatWarning, type LogStyle } from './format';

export interface LogDelivery extends LogStyle {
  sender: 'log';
}

/** A hang whose place is not known is printed if it ends. */
export const sendHangToLog: HangSender =
  (detection, style: LogDelivery, { isPlaceKnown }) =>
  () => {
    if (isPlaceKnown) writeToStderr(formatWarning(detection, style));
    else if (style.format === 'text') writeToStderr(`[blocking] ${stuckLine(detection, false)}\n`);
    return isPlaceKnown;
  };
