// A pool such as Piscina parks its idle workers in `Atomics.wait`, and takes the next task without letting the
// event loop turn. Such a wait is no block, and the tasks on either side of it are separate turns.
import { type RawStack, toFramesUnlessText } from '../../stack/capture/capture';
import { isRunningUserCode } from '../../stack/code-owner';
import type { Token } from '../../util/wrapper';
import type { Thread } from '../thread';

export const IDLE: Token = { isOpen: false };

export function isIdleWait(stack: RawStack): boolean {
  const frames = toFramesUnlessText(stack);
  return (
    frames.length > 0 && frames.filter(isRunningUserCode).every(({ file }) => file.includes('/node_modules/'))
  );
}

export function beginIdleWait(thread: Thread): Token {
  thread.probeGate.hold();
  thread.endTurn();
  thread.suppression.beginUncounted();
  return IDLE;
}

export function endIdleWait(thread: Thread): void {
  thread.suppression.endUncounted();
  thread.endTurn();
  thread.probeGate.release();
}
