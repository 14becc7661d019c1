// The public functions that need no Sentry client.
import { blockingMonitor } from './blocking-monitor';
import { check, FUNCTION, resolveOptions } from './options';
import type { MarkOptions } from './recording/calls/mark';
import { WholeThreadReader } from './recording/probe/readers';
import type { BlockingDetectionOptions } from './settings';
import { waitUntil } from './util/runtime';

/**
 * Runs `fn` and returns its result. Blocking in it, also after an `await`, is not reported.
 * Concurrent requests are not affected.
 */
export function withoutBlockingDetection<Result>(fn: () => Result): Result {
  check('fn', FUNCTION, fn);
  return blockingMonitor().sharedSuppression.run('app', fn);
}

/** Adds `target[method]` to the blocking APIs. Returns a function that undoes it. */
export function markAsBlocking<Target extends object>(
  target: Target,
  method: keyof Target,
  options?: MarkOptions,
): () => void {
  return blockingMonitor().mark(target, method, options);
}

export interface BlockingMonitorHandle {
  /** Stops detecting at once. Resolves when `onDetection` has had all that was detected before. */
  stop(): Promise<void>;
}

/** Detects blocking without Sentry, for `onDetection` to pass on. */
export function startBlockingMonitor(options?: BlockingDetectionOptions): BlockingMonitorHandle {
  let stopped: Promise<void> | undefined;
  const reader = new WholeThreadReader();
  const subscription = blockingMonitor().subscribe(resolveOptions(options), {
    reader,
    report: () => undefined,
  });
  const drainAndStop = async (): Promise<void> => {
    reader.isOn = false;
    const isDrained = subscription.drain();
    if (!isDrained()) await waitUntil(isDrained);
    subscription.stop();
  };
  return {
    stop() {
      stopped ??= drainAndStop();
      return stopped;
    },
  };
}
