import type Inspector from 'node:inspector';
import { MessageChannel, Worker } from 'node:worker_threads';
import source from 'inline:watchdog-thread';
import { guard } from '../../util/guard';
import { now, runDetached, RUNTIME } from '../../util/runtime';
import { describeError } from '../../util/text';
import type { HangHandover } from '../probe/hang-handover';
import { beforeAbruptExit } from './abrupt-exit';
import { Link } from './link';
import { hasEnded, LIFE, newLife, type WatchdogData } from './protocol';
import {
  clearWatchdogState,
  FLAG,
  PROBE_END_WAIT_MS,
  type SharedState,
  waitUntilClear,
} from './shared-state';

// A watchdog that keeps dying is given up, and stalls are then no longer detected.
const MAX_RESTARTS = 3;
const CLOSE_WAIT_MS = 1000;

/**
 * Node gives the first process of `node --test` no inspector, and aborts if a thread connects to it. A local session
 * throws instead. Closing one resets V8's heap profiler, so this is tried only where the test runner is loaded.
 */
function throwIfNotCreated(inspector: typeof Inspector): void {
  // A config file can turn the runner on with no flag in `execArgv`.
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  const hasRunner = moduleLoadList?.includes('NativeModule internal/test_runner/runner');
  if (!hasRunner && !process.execArgv.includes('--test')) return;
  const session = new inspector.Session();
  session.connect();
  session.disconnect();
}

/** The inspector, or why stalls cannot be detected in this process. */
export function findInspector(): typeof Inspector | string {
  if (RUNTIME !== 'node') return 'this runtime is not Node';
  // Connecting to the main thread would abort the process.
  if ((process as { permission?: unknown }).permission) return 'the permission model is on';
  try {
    if (!process.features.inspector) return 'there is no inspector';
    const inspector = process.getBuiltinModule('node:inspector');
    throwIfNotCreated(inspector);
    return inspector;
  } catch (error) {
    return `there is no inspector (${describeError(error)})`;
  }
}

/** The main thread's link, which also starts, restarts and ends the watchdog thread. */
export class Watchdog extends Link {
  #worker: Worker | undefined;
  #restarts = 0;
  readonly #stopWatchingExits = beforeAbruptExit(
    () => this.#closeSession(),
    () => Atomics.store(this.shared.flags, FLAG.closeSession, 0),
  );

  constructor(
    shared: SharedState,
    probe: () => void,
    hangs: HangHandover,
    private readonly explain: (message: string) => void,
  ) {
    super(shared, probe, hangs);
    this.#start();
  }

  get isSettled(): boolean {
    return !this.#worker || Atomics.load(this.life, LIFE.isWatched) === 1 || hasEnded(this.life);
  }

  override stopProbing(): void {
    super.stopProbing();
    this.#closeSession();
  }

  override stop(): void {
    super.stop();
    this.#stopWatchingExits();
    void this.#worker?.terminate();
    this.#forgetThread();
  }

  /** Node prints "Waiting for the debugger to disconnect" if it exits while the watchdog has a session. */
  #closeSession(): void {
    const { flags } = this.shared;
    Atomics.store(flags, FLAG.closeSession, 1);
    waitUntilClear(flags, FLAG.posting);
    if (!Atomics.load(flags, FLAG.hasSession)) return;
    // It sleeps either on its event loop or on `life`.
    this.#worker?.postMessage(undefined);
    const deadline = now() + CLOSE_WAIT_MS;
    const graceMs = (): number => (Atomics.load(flags, FLAG.awaitsProbes) ? PROBE_END_WAIT_MS : 0);
    while (Atomics.load(flags, FLAG.hasSession) && now() < deadline + graceMs()) this.wakeWatchdog();
  }

  #forgetThread(): void {
    this.usePort(undefined);
    this.#worker = undefined;
    this.shared.flags[FLAG.closeSession] = 0;
    clearWatchdogState(this.shared);
  }

  #start(): void {
    try {
      runDetached(() => this.#spawn());
    } catch (error) {
      this.explain(`Stalls are not detected: the watchdog thread could not start (${describeError(error)}).`);
    }
  }

  #spawn(): void {
    const { port1, port2 } = new MessageChannel();
    this.life = newLife();
    const workerData: WatchdogData = { ...this.describeThread(), port: port2 };
    const worker = new Worker(source, {
      eval: true,
      name: 'sentry-blocking-detection',
      workerData,
      transferList: [port2],
      // The app's preloads must not run in it, and nothing it prints may show.
      execArgv: [],
      env: { ...process.env, NODE_OPTIONS: '' },
      stdout: true,
      stderr: true,
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    // The SDK has just added a listener that would report this thread's errors as the app's.
    worker.removeAllListeners('error');
    worker.on(
      'error',
      guard((error) => this.explain(`The watchdog thread failed: ${describeError(error)}`)),
    );
    worker.on(
      'exit',
      guard(() => this.#onExit(worker)),
    );
    // Its one message says that a worker with `workerThreads` has asked to be watched.
    worker.on(
      'message',
      guard(() => worker === this.#worker && this.announceTerminations()),
    );
    worker.unref();
    this.#worker = worker;
    this.usePort(port1);
  }

  #onExit(worker: Worker): void {
    if (worker !== this.#worker) return;
    this.#forgetThread();
    if (this.#restarts++ < MAX_RESTARTS) this.#start();
    else this.explain(`Stalls are not detected: the watchdog thread died ${this.#restarts} times.`);
  }
}
