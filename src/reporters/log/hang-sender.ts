import type { HangSender } from '../../monitor/reporter';
import { formatWarning, type LogStyle } from './format';
import { writeToStderr } from '../../util/stderr';

export interface LogDelivery extends LogStyle {
  sender: 'log';
}

export const sendHangToLog: HangSender = (detection, style: LogDelivery) => () => {
  writeToStderr(formatWarning(detection, style));
  return true;
};
