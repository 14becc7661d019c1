// Wires the detectors to the monitors and owns their state. A thread has one, however many copies of the package.
import { syncBuiltinESMExports } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { CallWrappers, CAN_SEE_CALLERS } from './detectors/calls/install';
import { createInterceptor, type Intercept } from './detectors/calls/interceptor';
import { mark, type MarkOptions } from './detectors/calls/mark';
import { HangWatch } from './detectors/hangs/hang-watch';
import { Landing } from './detectors/landing';
import { ProcessEvents } from './detectors/process-events';
import { wrapAddons } from './detectors/stalls/addons';
import { wrapNativeWork } from './detectors/stalls/native-work';
import { StallDetector, type StallParts } from './detectors/stalls/stall-detector';
import { guardVmTimeouts } from './detectors/stalls/vm-timeouts';
import { newSharedState } from './detectors/watchdog/shared-state';
import { findInspector } from './detectors/watchdog/watchdog';
import { Host } from './monitor/host';
import { Monitor } from './monitor/monitor';
import { Monitors } from './monitor/monitors';
import type { Reporter } from './monitor/reporter';
import type { Settings } from './policy/settings';
import { prepareCapture } from './stack/capture/capture';
import { SlotSet } from './util/patch';
import { now, runDetached, setInterval, waitUntil } from './util/runtime';

export interface RunningMonitor {
  /** Resolves once stalls are being watched for, or cannot be. */
  ready(): Promise<unknown>;
  /** Releases what is held as possible boot, and says whether all that was seen so far has been reported. */
  drain(): boolean;
  /** Whether a block that is not cheap may have been seen, and has not reached the reporter yet. */
  isJudging(): boolean;
  /** Like `drain`, with synchronous reads, for a process that is exiting. */
  drainAtOnce(): void;
  stop(): void;
}

const READY_WAIT_MS = 5000;
const HOUSEKEEPING_MS = 1000;
const INACTIVE: RunningMonitor = {
  ready: () => Promise.resolve(),
  drain: () => true,
  isJudging: () => false,
  drainAtOnce: () => undefined,
  stop: () => undefined,
};

class Engine {
  readonly #monitors = new Monitors();
  readonly #host = new Host(() => this.#onCallbackEnd());
  readonly suppression = this.#host.suppression;
  readonly #parts: StallParts;
  readonly #intercept: Intercept;
  readonly #callWrappers: CallWrappers;
  readonly #stallWrappers = new SlotSet();
  readonly #processEvents = new ProcessEvents(this.#host, {
    onRequest: () => {
      this.#callWrappers.wrapSqliteIfLoaded();
      this.#stalls?.expectWork();
    },
    onServing: () => this.#monitors.forEach(({ bootHold }) => bootHold.release()),
    onOutOfWork: () => {
      const idle = this.#monitors.running.filter(({ pipeline }) => pipeline.isIdle);
      this.#monitors.forEach(({ bootHold }) => bootHold.release(true));
      return idle.some(({ pipeline }) => !pipeline.isIdle);
    },
    onExit: () => this.#stalls?.finishAtOnce(),
  });
  #stalls: StallDetector | undefined;
  #housekeeping: NodeJS.Timeout | undefined;
  #keepsWrappers = false;
  #hasWarned = false;

  constructor() {
    const [host, monitors, shared] = [this.#host, this.#monitors, newSharedState()];
    this.#parts = {
      host,
      monitors,
      shared,
      hangs: new HangWatch(host, monitors),
      landing: new Landing(shared.flags),
    };
    this.#intercept = createInterceptor(this.#parts);
    this.#callWrappers = new CallWrappers(this.#intercept);
  }

  startMonitor<Context>(settings: Settings, reporter: Reporter<Context>): RunningMonitor {
    if (!isMainThread && !settings.workerThreads) return INACTIVE;
    if (!CAN_SEE_CALLERS) return this.#warnAndStayOff();
    prepareCapture();
    const monitors = this.#monitors;
    const monitor = this.suppression.runOwnStep(() => new Monitor(this.#host, settings, reporter));
    this.#setRunning([...monitors.running, monitor]);
    return {
      ready: () => waitUntil(() => this.#stalls?.isReady ?? true, READY_WAIT_MS),
      drain: () => {
        monitor.bootHold.release(true);
        return (this.#stalls?.isIdle ?? true) && monitor.isIdle;
      },
      isJudging: () => monitor.isJudging || !(this.#stalls?.isIdle ?? true),
      drainAtOnce: () => {
        this.#host.callbacks.end();
        this.#stalls?.finishAtOnce();
        monitor.bootHold.release(true);
        monitor.pipeline.finishAtOnce();
      },
      stop: () => {
        if (monitors.running.includes(monitor))
          this.#setRunning(monitors.running.filter((other) => other !== monitor));
        monitor.close();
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

  #warnAndStayOff(): RunningMonitor {
    if (!this.#hasWarned) process.emitWarning('sentry-blocking-detection detects nothing on Bun.');
    this.#hasWarned = true;
    return INACTIVE;
  }

  #onCallbackEnd(): void {
    this.#monitors.forEach(endCallback);
    this.#stalls?.onCallbackEnd();
    this.suppression.isOutOfWork = false;
  }

  readonly #keepHouse = (): void => {
    const host = this.#host;
    host.timeline.forgetInterruptedWork();
    host.suppression.rest();
    host.requests.prune();
    host.noteClosedServers(now());
    if (!this.#stalls) host.cpuWait.mark();
    this.#callWrappers.wrapSqliteIfLoaded();
    this.#stalls?.keepHouse();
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
    this.#processEvents.follow(isOn);
    if (isOn) {
      this.#housekeeping ??= setInterval(this.#keepHouse, HOUSEKEEPING_MS).unref();
      this.#host.cpuWait.open();
    } else {
      this.#housekeeping = void this.#housekeeping?.close();
      this.#host.cpuWait.close();
      this.#host.forgetLife();
    }
    try {
      this.#updateStallDetector();
    } finally {
      this.#updateWrappers(isOn || this.#keepsWrappers, this.#stalls !== undefined || this.#keepsWrappers);
    }
  }

  #updateStallDetector(): void {
    if (!this.#monitors.running.some(({ settings }) => settings.stallThresholdMs))
      this.#stalls = void this.#stalls?.stop();
    else if (this.#stalls) this.#stalls.updateThreshold();
    else {
      const inspector = findInspector();
      if (typeof inspector === 'string') this.#monitors.explain(`Stalls are not detected: ${inspector}.`);
      else this.#stalls = new StallDetector(this.#parts, inspector);
    }
  }

  #updateWrappers(forCalls: boolean, forStalls: boolean): void {
    const changesCalls = forCalls !== this.#callWrappers.isInstalled;
    const changesStalls = forStalls === this.#stallWrappers.isEmpty;
    if (changesCalls) this.#callWrappers[forCalls ? 'install' : 'remove']();
    if (changesStalls && forStalls) {
      wrapNativeWork(this.#stallWrappers, this.#parts.landing);
      wrapAddons(this.#stallWrappers, this.#parts.landing, this.#host);
      guardVmTimeouts(this.#stallWrappers, this.#parts.landing);
    } else if (changesStalls) this.#stallWrappers.removeAll();
    // Only when needed: it also copies any mock of a built-in into ES modules, where nothing undoes it.
    if (changesCalls || changesStalls) syncBuiltinESMExports();
  }
}

function endCallback(monitor: Monitor): void {
  monitor.onCallbackEnd();
}

const ENGINE = Symbol.for('sentry-blocking-detection.engine.2');
let found: Engine | undefined;

/** The first copy's engine. All state lives behind it, so reporters and entry points use nothing else. */
export function engine(): Engine {
  if (found) return found;
  found = (Reflect.get(globalThis, ENGINE) as Engine | undefined) ?? new Engine();
  Reflect.defineProperty(globalThis, ENGINE, { value: found, configurable: true });
  return found;
}
