// Wires the detectors to the monitors and owns their state. A thread has one, however many copies of the package.
import { isMainThread } from 'node:worker_threads';
import { CAN_SEE_CALLERS } from './recording/calls/install';
import { createInterceptor, type Intercept } from './recording/calls/interceptor';
import { mark, type MarkOptions } from './recording/calls/mark';
import { CallRecorder } from './recording/calls/call-recorder';
import { takeBack } from './recording/watchdog/hang-claims';
import type { Parts } from './detectors/parts';
import { PoolDetector } from './recording/pool/pool-recorder';
import { ProcessEvents } from './recording/thread/process-events';
import { StallDetector } from './recording/watchdog/stall-recorder';
import { WaitingProbe } from './detectors/waiting-probe';
import { newSharedState } from './recording/watchdog/shared-state';
import { findInspector } from './recording/watchdog/watchdog';
import { Wrappers } from './recording/calls/wrappers';
import { findCpuCounters } from './recording/thread/cpu-wait';
import { Host } from './monitor/host';
import { Monitor } from './monitor/monitor';
import { Monitors } from './recording/subscribers';
import type { Reporter } from './reporting/reporter';
import type { Sampled } from './recording/turn';
import { callbackOf, TurnLog } from './monitor/turn-log';
import { joinOtherReleases } from './other-releases';
import type { Settings } from './settings';
import { CallClock } from './recording/probe/call-clock';
import { HangHandover } from './recording/probe/hang-handover';
import { prepareCapture } from './stack/capture/capture';
import { guard, listenForFaults } from './util/guard';
import { now, runDetached, setInterval, waitUntil } from './util/runtime';

export interface RunningMonitor {
  /** Resolves once stalls are being watched for, or cannot be. */
  ready(): Promise<unknown>;
  /** Stops holding what may be boot. Gives a condition: whether all that was seen up to now has been reported. */
  drain(): () => boolean;
  /** Like `drain`, with synchronous reads, for a process that is exiting. */
  drainAtOnce(): void;
  /** Has the reporter observe the running callback's blocks so far, where their sites are known. */
  observeRunningCallback(): void;
  stop(): void;
}

const READY_WAIT_MS = 5000;
const HOUSEKEEPING_MS = 1000;
const SWEPT_AT_BEAT = 200;
// Judging the running callback takes time, so it is done again only when it has grown by this much.
const OBSERVED_AGAIN_AFTER = { ms: 10, part: 0.25 };
const UNSAMPLED: Sampled = { samples: [], unseenBeforeMs: 0 };
const INACTIVE: RunningMonitor = {
  ready: () => Promise.resolve(),
  drain: () => () => true,
  drainAtOnce: () => undefined,
  observeRunningCallback: () => undefined,
  stop: () => undefined,
};

class Engine {
  readonly #host = new Host((id) => this.#onCallbackEnd(id));
  readonly suppression = this.#host.suppression;
  /** What it suppresses is suppressed for the engines of other releases too. */
  readonly sharedSuppression = joinOtherReleases(this);
  readonly #monitors = new Monitors(this.#host);
  readonly #recorder = new CallRecorder(this.#host, this.#monitors);
  readonly #turns = new TurnLog(this.#monitors);
  readonly #parts: Parts;
  readonly #intercept: Intercept;
  readonly #wrappers: Wrappers;
  readonly #processEvents = new ProcessEvents(this.#host, {
    onRequest: () => {
      this.#wrappers.calls.wrapSqliteIfLoaded();
      this.#stalls?.expectWork();
    },
    currentJob: guard(() => this.#monitors.currentJob()),
    onServing: () => this.#monitors.forEach(({ pipeline }) => pipeline.releaseBoot()),
    onOutOfWork: () => {
      const idle = this.#monitors.running.filter(({ pipeline }) => pipeline.isIdle);
      this.#pool?.flush();
      this.#monitors.forEach(({ pipeline }) => pipeline.releaseBoot());
      if (idle.some(({ pipeline }) => !pipeline.isIdle)) return true;
      return this.#monitors.running.some(({ reporter }) => reporter.onOutOfWork?.());
    },
    onExit: () => {
      this.#stalls?.stopProbing();
      this.#endTurn();
    },
  });
  #stalls: StallDetector | undefined;
  #pool: PoolDetector | undefined;
  #housekeeping: NodeJS.Timeout | undefined;
  #keepsWrappers = false;
  #hasWarned = false;

  constructor() {
    const [host, monitors, shared, callClock] = [
      this.#host,
      this.#monitors,
      newSharedState(),
      new CallClock(),
    ];
    this.#parts = {
      host,
      monitors,
      shared,
      callClock,
      hangs: new HangHandover(host.thread),
      waitingProbe: new WaitingProbe(shared.flags, () => this.#stalls?.takeLateProbe()),
      endTurn: this.#endTurn,
    };
    listenForFaults((error) => monitors.forEach(({ log }) => log.failed('The blocking monitor', error)));
    this.#intercept = createInterceptor(this.#parts, this.#recorder);
    this.#wrappers = new Wrappers(this.#intercept, this.#parts.waitingProbe);
  }

  get isListening(): boolean {
    return this.#host.lifecycle.isListening;
  }

  /** False where a monitor with these settings would do nothing. On Bun it warns of that, once. */
  canMonitor(settings: Settings): boolean {
    if (!isMainThread && !settings.workerThreads) return false;
    if (CAN_SEE_CALLERS) return true;
    if (!this.#hasWarned) process.emitWarning('sentry-blocking-detection detects nothing on Bun.');
    this.#hasWarned = true;
    return false;
  }

  startMonitor<Context>(settings: Settings, reporter: Reporter<Context>): RunningMonitor {
    if (!this.canMonitor(settings)) return INACTIVE;
    prepareCapture();
    const monitors = this.#monitors;
    const monitor = this.suppression.runOwnStep(
      () => new Monitor(this.#host, settings, reporter, () => this.#stalls?.lookClosely()),
    );
    const { pipeline } = monitor;
    this.#setRunning([...monitors.running, monitor]);
    let observedAt = 0;
    return {
      ready: () => waitUntil(() => this.#stalls?.isReady ?? true, READY_WAIT_MS),
      drain: () => {
        this.#pool?.flush();
        pipeline.releaseBoot();
        const at = now();
        return () => Math.min(this.#callbackSince, this.#turns.openSince, pipeline.oldestAt) > at;
      },
      drainAtOnce: () => {
        this.#stalls?.stopProbing();
        this.#endTurn();
        this.#pool?.flush();
        pipeline.releaseBoot();
        pipeline.finishAtOnce();
      },
      observeRunningCallback: guard(() => {
        const [since, at] = [this.#callbackSince, now()];
        const grownMs = at - Math.max(since, observedAt);
        if (grownMs < Math.max(OBSERVED_AGAIN_AFTER.ms, (at - since) * OBSERVED_AGAIN_AFTER.part)) return;
        observedAt = at;
        const seen = { id: this.#host.callbacks.id, calls: this.#recorder.peek(), earlySends: undefined };
        const callback = callbackOf({ ...seen, ...(this.#stalls?.peek() ?? UNSAMPLED) });
        if (callback) pipeline.observeKnownSites(callback);
      }),
      stop: () => {
        for (const cause of ['call', 'stall'] as const) takeBack([monitor], cause);
        if (monitors.running.includes(monitor))
          this.#setRunning(monitors.running.filter((other) => other !== monitor));
        pipeline.close();
      },
    };
  }

  /** Installs the wrappers for good, so that references taken from now on are to wrappers. */
  keepWrappers(): void {
    this.#keepsWrappers = CAN_SEE_CALLERS;
    this.#setRunning(this.#monitors.running);
  }

  mark(target: object, method: PropertyKey, options?: MarkOptions): () => void {
    return mark(this.#intercept, target, method, options);
  }

  /** When something was first recorded of the running callback. */
  get #callbackSince(): number {
    return Math.min(this.#recorder.since, this.#stalls?.since ?? Infinity);
  }

  #onCallbackEnd(id: number): void {
    const sampled = this.#stalls?.endCallback();
    const calls = this.#recorder.take();
    this.suppression.setOutOfWork(false);
    if (!sampled && calls.length === 0) return;
    const { samples, unseenBeforeMs } = sampled ?? UNSAMPLED;
    const earlySends = takeBack(this.#monitors.running, 'stall');
    // A `vm` time-out can end a call before its wrapper has taken it back.
    takeBack(this.#monitors.running, 'call');
    const callback = callbackOf({ id, calls, samples, unseenBeforeMs, earlySends }, this.#host.requests);
    if (callback) this.#turns.add(callback);
  }

  readonly #endTurn = (): void => {
    this.#host.callbacks.end();
    this.#host.cpuWait.read();
    this.#turns.close();
    this.#stalls?.endTurn();
  };

  readonly #onBeat = (): void => {
    this.#endTurn();
    this.#host.requests.sweep(SWEPT_AT_BEAT);
    this.#pool?.tick();
  };

  readonly #keepHouse = (): void => {
    const { host, callClock } = this.#parts;
    callClock.reset();
    host.suppression.rest();
    host.lifecycle.noteClosedServers(now());
    if (!this.#stalls) this.#onBeat();
    this.#wrappers.calls.wrapSqliteIfLoaded();
    this.#stalls?.keepHouse();
    this.#monitors.forEach(({ log }) => log.print());
  };

  #setRunning(running: readonly Monitor[]): void {
    this.#monitors.set(running);
    try {
      runDetached(() => this.suppression.runOwnStep(() => this.#update(running.length > 0)));
    } catch (error) {
      this.#monitors.forEach(({ log }) => log.failed('Setting up', error));
    }
  }

  #update(isOn: boolean): void {
    const { cpuWait, lifecycle, requests } = this.#host;
    this.#processEvents.follow(isOn);
    if (isOn) {
      this.#housekeeping ??= setInterval(this.#keepHouse, HOUSEKEEPING_MS).unref();
      cpuWait.open(findCpuCounters());
    } else {
      this.#housekeeping = void this.#housekeeping?.close();
      cpuWait.close();
      lifecycle.clear();
      requests.clear();
    }
    try {
      this.#updateDetectors();
    } finally {
      this.#wrappers.update(isOn || this.#keepsWrappers, this.#stalls !== undefined || this.#keepsWrappers);
    }
  }

  #updateDetectors(): void {
    const wanted = this.#monitors.running
      .map(({ settings }) => settings)
      .filter((each) => each.stallThresholdMs);
    if (wanted.length === 0) this.#stalls = void this.#stalls?.stop();
    else if (this.#stalls) this.#stalls.updateThreshold();
    else {
      const inspector = findInspector();
      if (typeof inspector === 'string') this.#monitors.explain(`Stalls are not detected: ${inspector}.`);
      else this.#stalls = new StallDetector(this.#parts, inspector, this.#onBeat);
    }
    if (wanted.some(({ workerThreads }) => workerThreads)) this.#stalls?.announceTerminations();
    // It needs the heartbeat, and the watchdog's word on whether the process stood still.
    if (this.#stalls && wanted.some(({ threadPool }) => threadPool))
      this.#pool ??= new PoolDetector(this.#parts);
    else this.#pool = void this.#pool?.stop();
  }
}

const ENGINE = Symbol.for('sentry-blocking-detection.engine.4');
let found: Engine | undefined;

/** The first copy's engine. All state lives behind it, so reporters and entry points use nothing else. */
export function engine(): Engine {
  if (found) return found;
  found = (Reflect.get(globalThis, ENGINE) as Engine | undefined) ?? new Engine();
  Reflect.defineProperty(globalThis, ENGINE, { value: found, configurable: true });
  return found;
}
