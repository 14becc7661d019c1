// A probe runs in a V8 interrupt, on top of whatever holds the event loop. V8 does not promise that JavaScript is
// safe there: a regular expression can crash the one beneath it, and a function of the app's can make an optimised
// loop lose its writes. So a probe only copies numbers and strings. All code that it can reach is in this folder,
// where lint forbids regular expressions, the methods of built-ins, and imports from the rest of the package.
import { loadFlag, max, now } from './built-ins';
import { type CallClock, returning } from './call-clock';
import type { HangHandover } from './hang-handover';
import { readOwner, readSituation } from './snapshot';
import { PromiseLoop } from './promise-loop';
import { type ProbeSample, Recording } from './callback-samples';
import { FLAG, type SharedState, TIME, timeOf } from './shared-state';
import { copyStack, MAX_FRAMES } from './stack-copy';
import { type Lap, Stopwatch } from './stopwatch';
import type { ThreadState, Watcher } from './thread-state';

/** A probe that can interrupt lands well within this. */
export const LATE_MS = 8;

export class Probe {
  readonly stopwatch: Stopwatch;
  /** The running callback's samples, once it has any. */
  recording: Recording | undefined;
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
      if (!wasBusy && !this.#isStopped && loadFlag(flags, FLAG.probePending)) this.#sample();
    } catch {
      // Too little stack is left. The next probe may do better.
    } finally {
      this.#isBusy = wasBusy;
      flags[FLAG.probePending] = 0;
      if (!wasBusy) flags[FLAG.inProbe] = 0;
    }
  };

  /** Gives the callback's samples, and the time since the last of them or since the callback before. */
  endCallback(totalWaitMs: number): { recording: Recording | undefined; tail: Lap } {
    this.#isBusy = true;
    try {
      const { recording, shared } = this;
      if (recording) {
        this.recording = undefined;
        shared.times[TIME.sameWorkSince] = Infinity;
        shared.flags[FLAG.mayBePaused] = 0;
        this.#promiseLoop.end();
        this.hangs.endCallback();
      }
      return { recording, tail: this.stopwatch.lap(now(), totalWaitMs) };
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
    const wrapper = callClock.isOpen ? callClock.wrapper : returning.wrapper;
    const api = callClock.isOpen ? callClock.api : returning.point;
    const sample: ProbeSample = {
      at,
      postedAt,
      // Without a wrapper, the inspector's own frame is on top.
      stack: wrapper ? copyStack(wrapper) : copyStack(this.run, MAX_FRAMES, 1),
      isOfNextMicrotask: false,
      api: api?.name,
      apiPackage: api?.package,
      lap: this.stopwatch.lap(at, timeOf(shared, TIME.cpuWaitTotal)),
      situation: readSituation(thread),
      owners: [],
    };
    thread.callbackEnd.send();
    this.recording ??= new Recording(at - postedAt > LATE_MS ? postedAt : at);
    const { recording } = this;
    const ageMs = at - recording.startedAt + timeOf(shared, TIME.patience);
    const mayMatter = ageMs > timeOf(shared, TIME.stallThreshold) / 2;
    const hasNotMoved = recording.isAtLastPlace(sample);
    if (recording.admit(sample, loadFlag(shared.flags, FLAG.isPaused) === 1)) this.#add(sample, recording);
    shared.flags[FLAG.mayBePaused] = recording.wasPaused || (mayMatter && hasNotMoved) ? 1 : 0;
    shared.times[TIME.sameWorkSince] = recording.sameWorkSince;
    this.#promiseLoop.see(sample, mayMatter);

    if (sample.situation.suppressedBy || recording.wasPaused) return;
    // A call that is returning can no longer hang, but the loop that it is in can.
    const isInCall = callClock.isOpen && returning.wrapper !== wrapper;
    const callMs = isInCall ? at - callClock.startedAt : 0;
    if (api && isInCall) this.hangs.offerCall(api, sample.stack, callMs);
    this.hangs.offerCallback(recording, ageMs, callMs);
  }

  #add(sample: ProbeSample, recording: Recording): void {
    const { lap, situation, owners } = sample;
    const ownMs = situation.suppressedBy ? 0 : max(0, lap.busyMs - lap.callMs);
    const { watchers } = this.thread;
    for (let index = 0; index < watchers.length; index++) {
      const watcher = watchers[index] as Watcher;
      const owner = readOwner(this.thread, watcher);
      if (!owner) continue;
      const isAnswering = owner.identity?.isAnswering ?? false;
      owners[owners.length] = { index: recording.table.add(watcher, owner, ownMs), isAnswering };
    }
    recording.add(sample);
  }
}
