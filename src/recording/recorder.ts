// Switches the recorders of calls, stalls and the thread pool on and off, and puts what they saw together into turns.
import { prepareCapture } from '../stack/capture/capture';
import { now, runDetached, setInterval } from '../util/runtime';
import { createAddonTimer } from './calls/addon-timer';
import { CallRecorder } from './calls/call-recorder';
import { createInterceptor, type Intercept } from './calls/interceptor';
import { Wrappers } from './calls/wrappers';
import { PoolRecorder } from './pool/pool-recorder';
import type { Subscriber } from './subscribers';
import { Thread } from './thread';
import { findCpuCounters } from './thread/cpu-wait';
import { ProcessEvents } from './thread/process-events';
import type { Callback, Probed } from './turn';
import { callbackOf, TurnRecorder } from './turn-recorder';
import { StallRecorder } from './watchdog/stall-recorder';
import { findInspector } from './watchdog/watchdog';

const MAINTENANCE_MS = 1000;
const REQUESTS_SWEPT_AT_BEAT = 200;
const UNPROBED: Probed = { probes: [], asyncContexts: [], tail: undefined, unseenBeforeMs: 0 };

export class Recorder {
  readonly thread: Thread = new Thread({
    onCallbackEnd: (id) => this.#onCallbackEnd(id),
    onTurnEnd: () => {
      this.#turns.close();
      this.#stalls?.endTurn();
    },
    onWaitingProbe: () => this.#stalls?.takeLateProbe(),
  });
  readonly #calls = new CallRecorder(this.thread);
  readonly intercept: Intercept = createInterceptor(this.thread, this.#calls);
  readonly #wrappers = new Wrappers(
    this.intercept,
    createAddonTimer(this.thread, this.#calls),
    this.thread.probeGate,
  );
  readonly #turns = new TurnRecorder(this.thread);
  readonly #processEvents = new ProcessEvents(this.thread, {
    onRequest: () => {
      this.#wrappers.calls.wrapSqliteIfLoaded();
      this.#stalls?.expectWork();
    },
    onOutOfWork: () => this.#onOutOfWork(),
    onExit: () => this.#endLastTurn(),
  });
  #stalls: StallRecorder | undefined;
  #pool: PoolRecorder | undefined;
  #maintenance: NodeJS.Timeout | undefined;
  #keepsWrappers = false;

  /** The watchdog is watching this thread, or there will be no watchdog. */
  get isReady(): boolean {
    return this.#stalls?.isReady ?? true;
  }

  /** When something was first recorded of the running callback. Infinity if nothing has been. */
  get callbackSince(): number {
    return Math.min(this.#calls.calls[0]?.startedAt ?? Infinity, this.#stalls?.since ?? Infinity);
  }

  /** When the oldest callback that the subscribers have not been given began. */
  get oldestAt(): number {
    return Math.min(this.callbackSince, this.#turns.oldestAt);
  }

  add(subscriber: Subscriber): void {
    prepareCapture();
    this.#setSubscribers([...this.thread.subscribers.running, subscriber]);
  }

  remove(subscriber: Subscriber): void {
    const { hangClaims, subscribers } = this.thread;
    hangClaims.withdraw([subscriber], 'call');
    hangClaims.withdraw([subscriber], 'stall');
    if (subscribers.running.includes(subscriber))
      this.#setSubscribers(subscribers.running.filter((other) => other !== subscriber));
  }

  /** Leaves the wrappers installed even while there is no subscriber. */
  keepWrappers(): void {
    this.#keepsWrappers = true;
    this.#setSubscribers(this.thread.subscribers.running);
  }

  /** Has the watchdog look for stalls as short as `repeatedStallMs` for a while. */
  watchForShortStalls(): void {
    this.#stalls?.watchForShortStalls();
  }

  /** What has been recorded of the running callback so far. */
  peekCallback(): Callback | undefined {
    const probed = this.#stalls?.peek() ?? UNPROBED;
    return callbackOf({
      id: this.thread.callbacks.id,
      calls: this.#calls.calls,
      sentEarlyFor: [],
      ...probed,
    });
  }

  /** Hands over a full thread pool without waiting to learn more of its cause. */
  flushPool(): void {
    this.#pool?.flush();
  }

  /** Hands over all that has been recorded, because the event loop will not turn again. */
  flushAtExit(): void {
    this.#endLastTurn();
    this.#turns.handOverAll();
    this.flushPool();
  }

  #endLastTurn(): void {
    this.#stalls?.stopProbing();
    this.thread.endTurn();
  }

  #onCallbackEnd(id: number): void {
    const { requests, suppression } = this.thread;
    if (suppression.state.isOutOfWork) return this.#discardCallback();
    const probed = this.#stalls?.endCallback();
    const calls = this.#calls.endCallback();
    if (!probed && calls.length === 0) return;
    const sentEarlyFor = this.#withdrawHangs();
    const callback = callbackOf({ id, calls, sentEarlyFor, ...(probed ?? UNPROBED) }, requests);
    if (callback) this.#turns.add(callback);
  }

  /** The callback may have been offered to the watchdog as a hang. Gives the subscribers for which it was sent. */
  #withdrawHangs(): readonly number[] {
    const { hangClaims, subscribers } = this.thread;
    // A `vm` time-out can end a call before its wrapper has withdrawn the call's offer.
    hangClaims.withdraw(subscribers.running, 'call');
    return hangClaims.withdraw(subscribers.running, 'stall');
  }

  /**
   * Forgets the callback that ran the app's `beforeExit` listeners. Making a turn of it would give the event loop
   * work, so Node would run the listeners again, and a slow listener would keep the process alive for ever.
   */
  #discardCallback(): void {
    // The heartbeat keeps further probes away while the process ends.
    this.#stalls?.endTurn();
    this.#stalls?.endCallback();
    this.#calls.endCallback();
    this.#withdrawHangs();
    // A probe that has landed since then has begun another callback, which must be discarded as well.
    if (this.callbackSince === Infinity) this.thread.suppression.setOutOfWork(false);
  }

  /** Says whether reporting what was still held back has given the event loop work again. */
  #onOutOfWork(): boolean {
    const { subscribers } = this.thread;
    const idle = subscribers.running.filter((each) => each.isIdle);
    this.flushPool();
    subscribers.forEach((each) => each.stopWaitingForBoot());
    if (idle.some((each) => !each.isIdle)) return true;
    return subscribers.running.some(({ reporter }) => reporter.onOutOfWork?.());
  }

  readonly #onBeat = (): void => {
    this.thread.endTurn();
    this.thread.requests.sweep(REQUESTS_SWEPT_AT_BEAT);
    this.#pool?.tick();
  };

  /** Called every second. Checks what Node gives no event for, and resets what an aborted call may have left set. */
  readonly #runMaintenance = (): void => {
    const { callClock, lifecycle, subscribers, suppression } = this.thread;
    callClock.reset();
    suppression.runMaintenance();
    lifecycle.noteClosedServers(now());
    if (!this.#stalls) this.#onBeat();
    this.#wrappers.calls.wrapSqliteIfLoaded();
    this.#stalls?.runMaintenance();
    subscribers.forEach((subscriber) => subscriber.runMaintenance());
  };

  #setSubscribers(running: readonly Subscriber[]): void {
    const { subscribers, suppression } = this.thread;
    subscribers.set(running);
    this.#calls.keepsEqualStacksApart = running.some(({ settings }) => settings.cooldownMs === 0);
    this.#calls.sampler.isExhaustive =
      this.#calls.keepsEqualStacksApart || running.some(({ reporter }) => reporter.exhaustive);
    try {
      runDetached(() => suppression.runOwnStep(() => this.#switch(running.length > 0)));
    } catch (error) {
      subscribers.forEach(({ log }) => log.failed('Setting up', error));
    }
  }

  #switch(isOn: boolean): void {
    const { cpuWait, lifecycle, requests, subscribers } = this.thread;
    this.#processEvents.follow(isOn);
    if (isOn) {
      this.#maintenance ??= setInterval(this.#runMaintenance, MAINTENANCE_MS).unref();
      cpuWait.open(findCpuCounters());
      if (!cpuWait.isCounted)
        subscribers.explain(
          "Waiting for a CPU counts as blocking here, since Linux's schedstat is not available.",
        );
    } else {
      this.#maintenance?.close();
      this.#maintenance = undefined;
      cpuWait.close();
      lifecycle.clear();
      requests.clear();
    }
    try {
      this.#switchStallsAndPool();
    } finally {
      this.#wrappers.update(isOn || this.#keepsWrappers, this.#stalls !== undefined || this.#keepsWrappers);
    }
  }

  #switchStallsAndPool(): void {
    const { subscribers } = this.thread;
    const wanted = subscribers.running
      .map(({ settings }) => settings)
      .filter((each) => each.stallThresholdMs);
    if (wanted.length === 0) {
      this.#stalls?.stop();
      this.#stalls = undefined;
    } else if (this.#stalls) {
      this.#stalls.updateThreshold();
    } else {
      const inspector = findInspector();
      if (typeof inspector === 'string') subscribers.explain(`Stalls are not detected: ${inspector}.`);
      else this.#stalls = new StallRecorder(this.thread, inspector, this.#onBeat);
    }
    if (wanted.some(({ workerThreads }) => workerThreads)) this.#stalls?.announceTerminations();

    // The pool's recorder runs on the heartbeat, and needs the watchdog to tell whether the process stood still.
    if (this.#stalls && wanted.some(({ threadPool }) => threadPool)) {
      this.#pool ??= new PoolRecorder(this.thread);
    } else {
      this.#pool?.stop();
      this.#pool = undefined;
    }
  }
}
