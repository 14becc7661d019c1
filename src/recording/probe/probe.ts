// A probe runs in a V8 interrupt, on top of whatever holds the event loop. V8 does not promise that JavaScript is
// safe there: a regular expression can crash the one beneath it, and a function of the app's can make an optimised
// loop lose its writes. So a probe only copies numbers and strings. All code that it can reach is in this folder,
// where lint forbids regular expressions, the methods of built-ins, and imports from the rest of the package.
import { loadFlag, max, now } from './built-ins';
import { type CallClock, returning } from './call-clock';
import { type ProbeSample, CallbackSamples } from './callback-samples';
import type { HangHandover } from './hang-handover';
import { PromiseLoop } from './promise-loop';
import { answerProbe, FLAG, isProbePending, type SharedState, TIME, timeOf } from './shared-state';
import { readAsyncContext, readActivity } from './snapshot';
import { copyStack, MAX_FRAMES } from './stack-copy';
import { type Interval, Stopwatch } from './stopwatch';
import type { ThreadState, SubscriberState } from './thread-state';

/** A probe that can interrupt lands well within this. */
export const LATE_MS = 8;

export class Probe {
  readonly stopwatch: Stopwatch;
  /** The running callback's samples, once it has any. */
  sampled: CallbackSamples | undefined;
  readonly #promiseLoop = new PromiseLoop();
  /** A probe can interrupt this class as well. */
  #isBusy = false;
  #isStopped = false;

  constructor(
    private readonly thread: ThreadState,
    private readonly shared: SharedState,
    private readonly callClock: CallClock,
    private readonly hangs: HangHandover,
  ) {
    this.stopwatch = new Stopwatch(shared, thread.suppression, callClock);
  }

  /** What the watchdog has the inspector call. */
  readonly run = (): void => {
    const { flags } = this.shared;
    const wasBusy = this.#isBusy;
    this.#isBusy = true;
    if (!wasBusy) flags[FLAG.inProbe] = 1;
    try {
      if (!wasBusy && !this.#isStopped && isProbePending(flags)) this.#sample();
    } catch {
      // Too little stack is left. The next probe may do better.
    } finally {
      this.#isBusy = wasBusy;
      if (!wasBusy) flags[FLAG.inProbe] = 0;
      // This comes last, since a call can throw where too little stack is left.
      answerProbe(flags);
    }
  };

  /** Gives the callback's samples, and the time since the last of them or since the callback before. */
  endCallback(totalWaitMs: number): { sampled: CallbackSamples | undefined; tail: Interval } {
    this.#isBusy = true;
    try {
      const { sampled, shared } = this;
      if (sampled) {
        this.sampled = undefined;
        shared.times[TIME.sameWorkSince] = Infinity;
        shared.flags[FLAG.mayBePaused] = 0;
        this.#promiseLoop.end();
        this.hangs.endCallback();
      }
      return { sampled, tail: this.stopwatch.interval(now(), totalWaitMs) };
    } finally {
      this.#isBusy = false;
    }
  }

  stop(): void {
    this.#isStopped = true;
    this.#promiseLoop.end();
  }

  #sample(): void {
    const { thread, shared, callClock } = this;
    const at = now();
    const postedAt = timeOf(shared, TIME.probePosted);
    // `returning` is set while a wrapper ends, which is where a probe that had to wait for native code lands.
    const wrapper = callClock.isOpen ? callClock.wrapper : returning.wrapper;
    const api = callClock.isOpen ? callClock.api : returning.wrapped;
    const sample: ProbeSample = {
      at,
      postedAt,
      // Without a wrapper, the inspector's own frame is on top.
      stack: wrapper ? copyStack(wrapper) : copyStack(this.run, MAX_FRAMES, 1),
      isOfNextMicrotask: false,
      api: api?.name,
      apiPackage: api?.package,
      interval: this.stopwatch.interval(at, timeOf(shared, TIME.cpuWaitTotal)),
      activity: readActivity(thread),
      asyncContexts: [],
    };
    thread.callbackEnd.send();
    this.sampled ??= new CallbackSamples(at - postedAt > LATE_MS ? postedAt : at);
    const { sampled } = this;
    const ageMs = at - sampled.startedAt + timeOf(shared, TIME.probeDelay);
    const mayMatter = ageMs > timeOf(shared, TIME.stallThreshold) / 2;
    const hasNotMoved = sampled.isAtLastPlace(sample);
    if (sampled.admit(sample, loadFlag(shared.flags, FLAG.isPaused) === 1)) this.#add(sample, sampled);
    shared.flags[FLAG.mayBePaused] = sampled.wasPaused || (mayMatter && hasNotMoved) ? 1 : 0;
    shared.times[TIME.sameWorkSince] = sampled.sameWorkSince;
    this.#promiseLoop.see(sample, mayMatter);

    if (sample.activity.suppressedBy || sampled.wasPaused) return;
    // A call whose wrapper is ending is not offered as a hang. Its callback still is, as it may be a loop of calls.
    const isInCall = callClock.isOpen && returning.wrapper !== wrapper;
    const callMs = isInCall ? at - callClock.startedAt : 0;
    if (api && isInCall) this.hangs.offerCall(api, sample.stack, callMs);
    this.hangs.offerCallback(sampled, ageMs, callMs);
  }

  #add(sample: ProbeSample, sampled: CallbackSamples): void {
    const { interval, activity, asyncContexts } = sample;
    const ownMs = activity.suppressedBy ? 0 : max(0, interval.busyMs - interval.callMs);
    // The package sends an event in a copy of that event's scopes, which the app's code after it must not be given.
    const subscribers = activity.suppressedBy === 'self' ? [] : this.thread.subscribers;
    for (let index = 0; index < subscribers.length; index++) {
      const subscriber = subscribers[index] as SubscriberState;
      const asyncContext = readAsyncContext(this.thread, subscriber);
      if (!asyncContext) continue;
      const isAnswering = asyncContext.identity?.isAnswering ?? false;
      asyncContexts[asyncContexts.length] = {
        index: sampled.table.add(subscriber, asyncContext, ownMs),
        isAnswering,
      };
    }
    sampled.add(sample);
  }
}
