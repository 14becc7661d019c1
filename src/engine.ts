// Wires the detectors to the monitors. There is one engine a process, however many copies of the package.
import diagnosticsChannel from 'node:diagnostics_channel';
import { syncBuiltinESMExports } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { installCallWrappers, removeCallWrappers, wrapSqliteIfLoaded } from './detectors/calls/install';
import { mark } from './detectors/calls/mark';
import { BlockingMonitor } from './monitor/monitor';
import { explain, forEachMonitor, monitors, setMonitors } from './monitor/monitors';
import type { Reporter } from './monitor/reporter';
import {
  dropInheritedExcuse,
  runAsOwnStep,
  runAsOwnWork,
  runDetached,
  runExcused,
} from './monitor/suppression';
import { timeline } from './monitor/timeline';
import type { Settings } from './options';
import { prepareCapture } from './stack/capture/capture';
import { indexLinesOfCallers } from './stack/capture/line-index';
import { StallDetector } from './detectors/stalls/stall-detector';
import { findInspector } from './detectors/watchdog/watchdog';
import { waitUntil } from './util/runtime';

export interface RunningMonitor {
  /** Resolves once stalls are being watched for, or cannot be. */
  ready(): Promise<unknown>;
  /** Releases what start-up holds, and says whether all that was seen so far has been reported. */
  drain(): boolean;
  /** The same with synchronous reads, for a process that is exiting. */
  drainAtOnce(): void;
  stop(): void;
}

const READY_WAIT_MS = 5000;
const REQUEST_START = 'http.server.request.start';
const SERVER_WILL_LISTEN = 'tracing:net.server.listen:asyncStart';
const SERVER_LISTENS = 'tracing:net.server.listen:asyncEnd';
const INACTIVE: RunningMonitor = {
  ready: () => Promise.resolve(),
  drain: () => true,
  drainAtOnce: () => undefined,
  stop: () => undefined,
};

let stalls: StallDetector | undefined;
let keepsWrappers = false;

const onServing = (): void => forEachMonitor((monitor) => monitor.onServing());
const onBeforeExit = (): void => forEachMonitor((monitor) => monitor.releaseHeld());
const onExit = (): void => stalls?.finishAtOnce();

function onWillListen(): void {
  if (timeline.requests === 0) forEachMonitor(() => indexLinesOfCallers(onWillListen));
}

function onRequestStart(): void {
  timeline.requests++;
  dropInheritedExcuse();
  wrapSqliteIfLoaded();
  onServing();
  // A busy server beats by its requests, and so is never probed.
  stalls?.beat();
}

function listen(isOn: boolean): void {
  const subscription = isOn ? 'subscribe' : 'unsubscribe';
  diagnosticsChannel[subscription](REQUEST_START, onRequestStart);
  diagnosticsChannel[subscription](SERVER_WILL_LISTEN, onWillListen);
  diagnosticsChannel[subscription](SERVER_LISTENS, onServing);
  process[isOn ? 'on' : 'off']('beforeExit', onBeforeExit);
  process[isOn ? 'on' : 'off']('exit', onExit);
}

function updateStallDetector(): void {
  const thresholdMs = Math.min(
    ...monitors.running.map(({ settings }) => settings.stallThresholdMs || Infinity),
  );
  if (thresholdMs === Infinity) {
    stalls?.stop();
    stalls = undefined;
  } else if (stalls) stalls.setThreshold(thresholdMs);
  else {
    const inspector = isMainThread ? findInspector() : 'this is a worker thread';
    if (typeof inspector === 'string') explain(`Stalls are not detected: ${inspector}.`);
    else stalls = new StallDetector(inspector, thresholdMs, explain);
  }
}

function update(running: readonly BlockingMonitor[]): void {
  const isOn = running.length > 0;
  if (isOn !== monitors.running.length > 0) listen(isOn);
  setMonitors(running);
  if (isOn || keepsWrappers) installCallWrappers();
  else removeCallWrappers();
  try {
    updateStallDetector();
  } finally {
    syncBuiltinESMExports();
  }
}

function tryUpdate(running: readonly BlockingMonitor[]): void {
  try {
    runDetached(() => runAsOwnStep(() => update(running)));
  } catch (error) {
    forEachMonitor(({ log }) => log.failed('Setting up', error));
  }
}

function startMonitor<Context>(settings: Settings, reporter: Reporter<Context>): RunningMonitor {
  if (!isMainThread && !settings.workerThreads) return INACTIVE;
  prepareCapture();
  const monitor = runAsOwnStep(() => new BlockingMonitor(settings, reporter));
  tryUpdate([...monitors.running, monitor]);
  return {
    ready: () => waitUntil(() => stalls?.isReady ?? true, READY_WAIT_MS),
    drain() {
      monitor.releaseHeld();
      return (stalls?.isIdle ?? true) && monitor.pipeline.isIdle;
    },
    drainAtOnce() {
      stalls?.finishAtOnce();
      monitor.releaseHeld();
      monitor.pipeline.finishAtOnce();
    },
    stop() {
      if (monitors.running.includes(monitor))
        tryUpdate(monitors.running.filter((other) => other !== monitor));
      monitor.close();
    },
  };
}

/** Installs the wrappers for good, so that references taken from now on are to wrappers. */
function keepWrappers(): void {
  keepsWrappers = true;
  tryUpdate(monitors.running);
}

const ownEngine = { startMonitor, keepWrappers, mark, runExcused, runAsOwnStep, runAsOwnWork };
const ENGINE = Symbol.for('sentry-blocking-detection.engine.1');

/** The first copy's engine. All state lives behind it, so reporters and entry points use nothing else. */
export function engine(): typeof ownEngine {
  if (!(ENGINE in globalThis))
    Reflect.defineProperty(globalThis, ENGINE, { value: ownEngine, configurable: true });
  return (Reflect.get(globalThis, ENGINE) as typeof ownEngine | undefined) ?? ownEngine;
}
