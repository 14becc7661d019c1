// The public functions that need no Sentry client.
import type { MarkOptions } from './recording/calls/mark';
import { engine } from './blocking-monitor';
import { check, FUNCTION, resolveOptions } from './options';
import type { BlockingDetectionOptions } from './settings';
import { WholeThreadReader } from './recording/probe/readers';
import { waitUntil } from './util/runtime';

/**
 * Runs `fn` and returns its result. Blocking in it, also after an `await`, is not reported.
 * Concurrent requests are not affected.
 */
export function withoutBlockingDetection<Result>(fn: () => Result): Result {
  check('fn', FUNCTION, fn);
  return engine().sharedSuppression.run('app', fn);
}

/** Adds `target[method]` to the blocking APIs. Returns a function that undoes it. */
export function markAsBlocking<Target extends object>(
  target: Target,
  method: keyof Target,
  options?: MarkOptions,
): () => void {
  return engine().mark(target, method, options);
}

export interface BlockingMonitorHandle {
  /** Stops detecting at once. Resolves when `onDetection` has had all that was detected before. */
  stop(): Promise<void>;
}

/** Detects blocking without Sentry, for `onDetection` to pass on. */
export function startBlockingMonitor(options?: BlockingDetectionOptions): BlockingMonitorHandle {
  let stopped: Promise<void> | undefined;
  const reader = new WholeThreadReader();
  const monitor = engine().startMonitor(resolveOptions(options), { reader, report: () => undefined });
  const drainAndStop = async (): Promise<void> => {
    reader.isOn = false;
    const isDrained = monitor.drain();
    if (!isDrained()) await waitUntil(isDrained);
    monitor.stop();
  };
  return { stop: () => (stopped ??= drainAndStop()) };
}
