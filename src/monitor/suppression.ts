import { AsyncLocalStorage, AsyncResource, executionAsyncId } from 'node:async_hooks';
import { now } from '../util/runtime';
import { timeline } from './timeline';

/** Why blocking does not count here: the app said so, or it is the product's or the SDK's own work. */
export type Excuse = 'suppressed' | 'own';

const RESOURCE_TYPE = 'BlockingDetection';
const excuses = new AsyncLocalStorage<Excuse | undefined>();
const outsideAnyRequest = new AsyncResource(RESOURCE_TYPE);

// Before Node 24, a storage that is in use costs every promise and callback of the app. So it is used only
// where an excuse has to follow an `await`, and put away when the product's own work is long done.
const OWN_WORK_LASTS_MS = 30_000;
let isInOwnStep = false;
let storageNeededUntil = 0;

export function currentExcuse(): Excuse | undefined {
  return isInOwnStep ? 'own' : excuses.getStore();
}

// A loop of calls asks over and over in one callback, where only this file changes the answer.
const remembered = { callbackId: 0, excuse: undefined as Excuse | undefined };

/** For the hot path, and not for probes, which can land in the middle of a change. */
export function currentExcuseQuickly(): Excuse | undefined {
  const callbackId = executionAsyncId();
  if (callbackId === 0 || callbackId !== remembered.callbackId) {
    remembered.excuse = currentExcuse();
    remembered.callbackId = callbackId;
  }
  return remembered.excuse;
}

function whileExcused<Result>(run: () => Result): Result {
  // The clock is for stalls: a probe cannot land in native code, so it may miss the whole of `run`.
  const isOutermost = timeline.excusedSince === 0 && timeline.call === undefined;
  if (isOutermost) timeline.excusedSince = now();
  remembered.callbackId = 0;
  try {
    return run();
  } finally {
    remembered.callbackId = 0;
    if (isOutermost && timeline.excusedSince !== 0) {
      // In this order: a waiting probe lands in `now`, and must find the clock still running.
      timeline.excusedMs += now() - timeline.excusedSince;
      timeline.excusedSince = 0;
    }
  }
}

/** Excuses `run` and all that it starts. */
export function runExcused<Result>(excuse: Excuse, run: () => Result): Result {
  storageNeededUntil = Math.max(storageNeededUntil, excuse === 'own' ? now() + OWN_WORK_LASTS_MS : Infinity);
  return whileExcused(() => excuses.run(currentExcuse() === 'own' ? 'own' : excuse, run));
}

/** Excuses only the synchronous part of `run`. */
export function runAsOwnStep<Result>(run: () => Result): Result {
  const wasInOwnStep = isInOwnStep;
  isInOwnStep = true;
  try {
    return whileExcused(run);
  } finally {
    isInOwnStep = wasInOwnStep;
  }
}

/** For between callbacks. */
export function restStorage(): void {
  isInOwnStep = false;
  if (storageNeededUntil === 0 || now() < storageNeededUntil) return;
  storageNeededUntil = 0;
  excuses.disable();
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
