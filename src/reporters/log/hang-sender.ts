import type { HangSender } from '../../monitor/reporter';
import { formatWarning, type LogStyle } from './format';
import { writeToStderr } from './write';

export interface LogParcel extends LogStyle {
  sender: 'log';
}

export const sendHangToLog: HangSender = (detection, style: LogParcel) =>
  Promise.resolve(() => {
    writeToStderr(formatWarning(detection, style));
    return Promise.resolve(true);
  });
