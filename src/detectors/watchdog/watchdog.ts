import type Inspector from 'node:inspector';
import vm from 'node:vm';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import source from 'inline:watchdog-thread';
import type { HangDelivery } from '../../monitor/reporter';
import type { PostHang } from '../hangs/notice';
import { clockOffsetMs, now, runDetached } from '../../util/runtime';
import { describeError } from '../../util/text';
import { LIFE, type ReviewRequest, type ToWatchdog, type WatchdogData } from './protocol';
import { beforeAbruptExit } from './abrupt-exit';
import { FLAG, type SharedState, TIME, waitUntilClear } from './shared-state';

const MAX_RESTARTS = 3;
const CLOSE_WAIT_MS = 1000;

/** The inspector, or why stalls cannot be detected in this process. */
export function findInspector(): typeof Inspector | string {
  if (process.versions.deno ?? process.versions.bun) return 'this runtime is not Node';
  // Connecting to the main thread would abort the process.
  if ((process as { permission?: unknown }).permission) return 'the permission model is on';
  try {
    return (
      (process.features.inspector && process.getBuiltinModule('node:inspector')) || 'there is no inspector'
    );
  } catch (error) {
    return `there is no inspector (${describeError(error)})`;
  }
}

/** Starts, restarts and ends the watchdog thread. */
export class Watchdog {
  // The inspector evaluates in the main realm, which under Jest is not ours.
  readonly #mainGlobal = vm.runInThisContext('globalThis') as object;
  readonly #probeName = `sentry-blocking-detection.probe.${clockOffsetMs()}`;
  readonly #reviews = new Map<number, HangDelivery['review']>();
  #thread: { worker: Worker; port: MessagePort; life: Int32Array } | undefined;
  #restarts = 0;
  readonly #stopWatchingExits = beforeAbruptExit(
    () => this.#closeSession(),
    () => (this.shared.flags[FLAG.closeSession] = 0),
  );

  constructor(
    private readonly shared: SharedState,
    probe: () => void,
    private readonly explain: (message: string) => void,
  ) {
    Reflect.defineProperty(this.#mainGlobal, Symbol.for(this.#probeName), {
      value: probe,
      configurable: true,
    });
    this.#start();
  }

  /** It is running, or never will. */
  get isSettled(): boolean {
    return !this.#thread || Atomics.load(this.#thread.life, 0) !== LIFE.starting;
  }

  readonly postHang: PostHang = (notice, review) => {
    if (review) this.#reviews.set(notice.monitorId, review);
    this.#post({ notice, postedAt: now() });
  };

  /** Has it look at the shared times again. */
  rouse(): void {
    if (this.#thread) Atomics.notify(this.#thread.life, 0);
  }

  /** Answers the watchdog's requests, from inside a probe. */
  review(): void {
    const port = this.#thread?.port;
    for (let mail = port && receiveMessageOnPort(port); port && mail; mail = receiveMessageOnPort(port)) {
      const { id, monitorId, draft } = mail.message as ReviewRequest;
      const review = this.#reviews.get(monitorId);
      this.#reviews.delete(monitorId);
      this.#post({ reviewOf: id, result: review?.(draft) });
    }
  }

  stopProbing(): void {
    if (this.#thread) Atomics.store(this.#thread.life, 0, LIFE.stopped);
    this.#closeSession();
  }

  stop(): void {
    this.stopProbing();
    this.#stopWatchingExits();
    const thread = this.#thread;
    this.#forgetThread();
    void thread?.worker.terminate();
    Reflect.deleteProperty(this.#mainGlobal, Symbol.for(this.#probeName));
  }

  /** Node prints "Waiting for the debugger to disconnect" if it exits while the watchdog has a session. */
  #closeSession(): void {
    const { flags } = this.shared;
    Atomics.store(flags, FLAG.closeSession, 1);
    waitUntilClear(flags, FLAG.posting);
    if (!Atomics.load(flags, FLAG.hasSession)) return;
    // It sleeps either on its event loop or on `life`.
    this.#thread?.worker.postMessage(undefined);
    for (const deadline = now() + CLOSE_WAIT_MS; Atomics.load(flags, FLAG.hasSession) && now() < deadline;)
      this.rouse();
  }

  #post(message: ToWatchdog): void {
    this.#thread?.port.postMessage(message);
  }

  #forgetThread(): void {
    this.#thread?.port.close();
    this.#thread = undefined;
    this.shared.times[TIME.watchdogDue] = Infinity;
    this.shared.flags.fill(0);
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
    const workerData: WatchdogData = {
      shared: this.shared,
      life: new Int32Array(new SharedArrayBuffer(4)),
      port: port2,
      probeExpression: `globalThis[Symbol.for('${this.#probeName}')]?.()`,
      mainClockOffsetMs: clockOffsetMs(),
    };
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
    worker.on('error', (error) => this.explain(`The watchdog thread failed: ${describeError(error)}`));
    worker.on('exit', () => this.#onExit(worker));
    worker.unref();
    this.#thread = { worker, port: port1, life: workerData.life };
  }

  #onExit(worker: Worker): void {
    if (worker !== this.#thread?.worker) return;
    this.#forgetThread();
    if (this.#restarts++ < MAX_RESTARTS) this.#start();
    else this.explain(`Stalls are not detected: the watchdog thread died ${this.#restarts} times.`);
  }
}
