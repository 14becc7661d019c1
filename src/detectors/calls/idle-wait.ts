// A pool such as Piscina parks its idle workers in `Atomics.wait`, and takes the next task without letting the
// event loop turn. Such a wait is no block, and the tasks on either side of it are separate callbacks.
import type { Host } from '../../monitor/host';
import type { Frame } from '../../stack/frame';
import { isRunningUserCode } from '../../stack/frame-filter';
import { now } from '../../util/runtime';
import type { Token } from '../../util/wrapper';
import { FLAG } from '../watchdog/shared-state';

export const IDLE: Token = { isOpen: false };

export function isIdleWait(frames: readonly Frame[]): boolean {
  return frames.filter(isRunningUserCode).every(({ file }) => file.includes('/node_modules/'));
}

export function beginIdleWait({ callbacks, timeline }: Host, flags: Int32Array): Token {
  flags[FLAG.holdProbes] = 1;
  callbacks.end();
  timeline.excusedSince = now();
  return IDLE;
}

export function endIdleWait({ callbacks, timeline, cpuWait }: Host, flags: Int32Array): void {
  timeline.excusedMs += now() - timeline.excusedSince;
  timeline.excusedSince = 0;
  callbacks.end();
  cpuWait.mark();
  flags[FLAG.probePending] = flags[FLAG.holdProbes] = 0;
}
