// The blocking monitor has one recorder, and gives each turn that it records to every subscriber: a Sentry client,
// log mode, a test helper or `startBlockingMonitor`. A thread has one monitor, however many copies of the package.
import { isMainThread } from 'node:worker_threads';
import { joinOtherReleases } from './other-releases';
import { CAN_SEE_CALLERS } from './recording/calls/install';
import { mark, type MarkOptions } from './recording/calls/mark';
import { Recorder } from './recording/recorder';
import type { Reporter } from './reporting/reporter';
import type { Settings } from './settings';
import { Subscription } from './subscription';
import { guard, listenForFaults } from './util/guard';
import { now, waitUntil } from './util/runtime';

export interface SubscriptionHandle {
  /** Resolves once stalls are being watched for, or cannot be. */
  ready(): Promise<unknown>;
  /** Hurries all that has been recorded so far. Returns a function that says whether it has been reported. */
  drain(): () => boolean;
  /** Does the same for a client that is closing, and then reports the totals that would be lost with it. */
  drainAndSumUp(): () => boolean;
  /** Reports all that has been recorded, with synchronous reads, for a process that is exiting. */
  drainAtOnce(): void;
  /** Shows the reporter what the running callback has done so far, for a span that ends in that callback. */
  observeRunningCallback(): void;
  stop(): void;
}

const READY_WAIT_MS = 5000;
// Analysing the running callback takes time, so that is done again only when the callback has grown by this much.
const OBSERVED_AGAIN_AFTER = { ms: 10, share: 0.25 };
const INACTIVE: SubscriptionHandle = {
  ready: () => Promise.resolve(),
  drain: () => () => true,
  drainAndSumUp: () => () => true,
  drainAtOnce: () => undefined,
  observeRunningCallback: () => undefined,
  stop: () => undefined,
};

class BlockingMonitor {
  readonly #recorder = new Recorder();
  readonly thread = this.#recorder.thread;
  readonly suppression = this.thread.suppression;
  /** Code that runs in this is suppressed for the monitors of other releases too. */
  readonly sharedSuppression = joinOtherReleases(this);
  #hasWarnedOfBun = false;

  constructor() {
    const { subscribers } = this.thread;
    listenForFaults((error) => subscribers.forEach(({ log }) => log.failed('The blocking monitor', error)));
  }

  /** False where a subscriber with these settings would get nothing. On Bun this also warns, once. */
  canMonitor(settings: Settings): boolean {
    if (!isMainThread && !settings.workerThreads) return false;
    if (CAN_SEE_CALLERS) return true;
    if (!this.#hasWarnedOfBun) process.emitWarning('sentry-blocking-detection detects nothing on Bun.');
    this.#hasWarnedOfBun = true;
    return false;
  }

  subscribe<Handle>(settings: Settings, reporter: Reporter<Handle>): SubscriptionHandle {
    if (!this.canMonitor(settings)) return INACTIVE;
    const recorder = this.#recorder;
    const subscription = this.suppression.runOwnStep(
      () => new Subscription(this.thread, settings, reporter, () => recorder.watchForShortStalls()),
    );
    recorder.add(subscription);
    const drain = (): (() => boolean) => {
      recorder.flushPool();
      subscription.stopWaitingForBoot();
      const at = now();
      return () => Math.min(recorder.oldestAt, subscription.oldestAt) > at;
    };
    let observedAt = 0;
    return {
      ready: () => waitUntil(() => recorder.isReady, READY_WAIT_MS),
      drain,
      drainAndSumUp: () => {
        const isDrained = drain();
        let isSummedUp: (() => boolean) | undefined;
        return () => {
          if (isDrained()) isSummedUp ??= subscription.sendSummaries('close');
          return isSummedUp?.() ?? false;
        };
      },
      drainAtOnce: () => {
        recorder.flushAtExit();
        subscription.stopWaitingForBoot();
        subscription.finishAtOnce();
      },
      observeRunningCallback: guard(() => {
        const since = recorder.callbackSince;
        const at = now();
        const grownMs = at - Math.max(since, observedAt);
        if (grownMs < Math.max(OBSERVED_AGAIN_AFTER.ms, (at - since) * OBSERVED_AGAIN_AFTER.share)) return;
        observedAt = at;
        const callback = recorder.peekCallback();
        if (callback) subscription.onLongCallback(callback);
      }),
      stop: () => {
        recorder.remove(subscription);
        subscription.close();
      },
    };
  }

  /** Installs the wrappers for good, so that a reference to an API that is taken from now on is to its wrapper. */
  keepWrappers(): void {
    if (CAN_SEE_CALLERS) this.#recorder.keepWrappers();
  }

  mark(target: object, method: PropertyKey, options?: MarkOptions): () => void {
    return mark(this.#recorder.intercept, target, method, options);
  }
}

// The number changes with any release that changes how the rest of the package uses the monitor.
const MONITOR = Symbol.for('sentry-blocking-detection.monitor.6');
let found: BlockingMonitor | undefined;

/** The monitor of the first copy of the package that asked. Reporters and entry points reach all state through it. */
export function blockingMonitor(): BlockingMonitor {
  found ??= Reflect.get(process, MONITOR) as BlockingMonitor | undefined;
  if (found) return found;
  found = (Reflect.get(globalThis, MONITOR) as BlockingMonitor | undefined) ?? new BlockingMonitor();
  Reflect.defineProperty(globalThis, MONITOR, { value: found, configurable: true });
  return found;
}

/**
 * Jest gives each test file a global object of its own, and a copy of `process`. A monitor that outlives the test
 * files calls this, so that `withoutBlockingDetection` and `markAsBlocking` in them reach it.
 */
export function shareWithSandboxes(): void {
  Reflect.defineProperty(process, MONITOR, { value: blockingMonitor(), configurable: true });
}
