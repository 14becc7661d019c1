import { AsyncLocalStorage, AsyncResource, executionAsyncId } from 'node:async_hooks';
import { now } from '../util/runtime';
import { timeline } from './timeline';

/** Why blocking does not count here: the app said so, or it is the product's or the SDK's own work. */
export type Excuse = 'suppressed' | 'own';

const RESOURCE_TYPE = 'BlockingDetection';
const excuses = new AsyncLocalStorage<Excuse | undefined>();
const outsideAnyRequest = new AsyncResource(RESOURCE_TYPE);

export function currentExcuse(): Excuse | undefined {
  return excuses.getStore();
}

// A loop of calls asks over and over in one callback, where only this file changes the answer.
const remembered = { callbackId: 0, excuse: undefined as Excuse | undefined };

/** For the hot path, and not for probes, which can land in the middle of a change. */
export function currentExcuseQuickly(): Excuse | undefined {
  const callbackId = executionAsyncId();
  if (callbackId === 0 || callbackId !== remembered.callbackId) {
    remembered.excuse = excuses.getStore();
    remembered.callbackId = callbackId;
  }
  return remembered.excuse;
}

export function runExcused<Result>(excuse: Excuse, run: () => Result): Result {
  // The clock is for stalls: a probe cannot land in native code, so it may miss the whole of `run`.
  const isOutermost = timeline.excusedSince === 0 && timeline.call === undefined;
  if (isOutermost) timeline.excusedSince = now();
  remembered.callbackId = 0;
  try {
    return excuses.run(currentExcuse() === 'own' ? 'own' : excuse, run);
  } finally {
    remembered.callbackId = 0;
    if (isOutermost && timeline.excusedSince !== 0) {
      // In this order: a waiting probe lands in `now`, and must find the clock still running.
      timeline.excusedMs += now() - timeline.excusedSince;
      timeline.excusedSince = 0;
    }
  }
}

/** Timers and promises made in `run` do not keep the current request's scope alive. */
export function runDetached<Result>(run: () => Result): Result {
  // In a child, since on Node 20 a store that `run` sets is written on the resource itself.
  return outsideAnyRequest.runInAsyncScope(() => new AsyncResource(RESOURCE_TYPE).runInAsyncScope(run));
}

export function runAsOwnWork<Result>(run: () => Result): Result {
  return runDetached(() => runExcused('own', run));
}

/** A server started inside `withoutBlockingDetection` hands its context to every request. */
export function dropInheritedExcuse(): void {
  remembered.callbackId = 0;
  if (currentExcuse() !== undefined) excuses.enterWith(undefined);
}
