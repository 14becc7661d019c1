// A pool such as Piscina parks its idle workers in `Atomics.wait`, and takes the next task without letting the
// event loop turn. Such a wait is no block, and the tasks on either side of it are separate turns.
import { type RawStack, toFramesUnlessText } from '../../stack/capture/capture';
import { isRunningUserCode } from '../../stack/frame-filter';
import type { Token } from '../../util/wrapper';
import type { Parts } from '../../detectors/parts';
import { FLAG } from '../watchdog/shared-state';

export const IDLE: Token = { isOpen: false };

export function isIdleWait(stack: RawStack): boolean {
  const frames = toFramesUnlessText(stack);
  return (
    frames.length > 0 && frames.filter(isRunningUserCode).every(({ file }) => file.includes('/node_modules/'))
  );
}

export function beginIdleWait({ host, shared, endTurn }: Parts): Token {
  shared.flags[FLAG.holdProbes] = 1;
  endTurn();
  host.suppression.beginUncounted();
  return IDLE;
}

export function endIdleWait({ host, shared: { flags }, endTurn }: Parts): void {
  host.suppression.endUncounted();
  endTurn();
  flags[FLAG.probePending] = flags[FLAG.holdProbes] = 0;
}
