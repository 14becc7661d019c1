// Says whether code ran as part of loading a module. After an `await`, a module's top level runs with no loader on
// the stack. It may be finishing its load, or it may be a loop that consumes a queue for as long as the process lives.
import type { Frame } from '../stack/frame';
import { findModuleLoad } from '../stack/module-loading';
import { endOfBootWindow } from './boot';
import type { Context } from './context';
import { isInHttpRequest, type Requester } from './requester';

function isLoadAfterAwait(context: Context, requester: Requester, at: number): boolean {
  // A test or a request waits for its import to end, so it has imported no endless loop.
  if (context.isStrict || isInHttpRequest(requester)) return true;
  return !requester.isInRequest && endOfBootWindow(context, at) !== undefined;
}

/** The index of the outermost frame that is loading a module at the time `at`; -1 if none is. */
export function loadIndexIn(
  context: Context,
  frames: readonly Frame[],
  requester: Requester,
  at: number,
): number {
  return findModuleLoad(frames, context.entryScript, isLoadAfterAwait(context, requester, at));
}
