import vm from 'node:vm';
import { MessagePort, threadId } from 'node:worker_threads';
import { clockOffsetMs, now, runDetached } from '../../util/runtime';
import { type HangHandover, postToChannel, postToPort } from '../probe/hang-handover';
import { findCpuCounters } from '../thread/cpu-wait';
import { LIFE, newLife, type Port, tellWatchdog, type WatchedThread } from './protocol';
import { FLAG, type SharedState, waitUntilClear } from './shared-state';
import { beforeTermination } from './termination';

/** A watched thread's end of its link with the watchdog: the probe that it offers, and its hangs. */
export abstract class Link {
  #port: Port | undefined;
  readonly #cpuCounters = findCpuCounters();
  protected life = newLife();
  protected readonly probeName = `sentry-blocking-detection.probe.${threadId}.${now()}`;
  // The inspector evaluates in the thread's main realm, which under Jest is not ours.
  readonly #mainGlobal = vm.runInThisContext('globalThis') as object;
  #stopAnnouncing: (() => void) | undefined;

  constructor(
    protected readonly shared: SharedState,
    probe: () => void,
    private readonly hangs: HangHandover,
  ) {
    Reflect.defineProperty(this.#mainGlobal, Symbol.for(this.probeName), {
      value: probe,
      configurable: true,
    });
  }

  /** The watchdog is watching, or is not worth waiting for. */
  abstract readonly isSettled: boolean;

  /** Called at the end of each turn. A worker uses it to find a watchdog that has started or restarted. */
  askToBeWatched?(at: number): void;

  /** Has the watchdog look at the shared times again. */
  wakeWatchdog(): void {
    Atomics.notify(this.life, LIFE.isStopped);
  }

  /** Wraps `Worker#terminate`. The watchdog probes no worker until the main thread has. */
  announceTerminations(): void {
    this.#stopAnnouncing ??= beforeTermination((terminating) => {
      runDetached(() => tellWatchdog({ terminating }));
      waitUntilClear(this.shared.flags, FLAG.posting);
    });
    Atomics.store(this.shared.flags, FLAG.announcesTerminations, 1);
  }

  stopProbing(): void {
    Atomics.store(this.life, LIFE.isStopped, 1);
  }

  stop(): void {
    this.stopProbing();
    this.#stopAnnouncing?.();
    this.shared.flags[FLAG.announcesTerminations] = 0;
    this.usePort(undefined);
    Reflect.deleteProperty(this.#mainGlobal, Symbol.for(this.probeName));
  }

  /** Closes the last port, and has hangs handed over through this one. */
  protected usePort(port: Port | undefined): void {
    this.#port?.close();
    this.#port = port;
    this.hangs.link = port && { port, post: port instanceof MessagePort ? postToPort : postToChannel };
  }

  protected describeThread(): WatchedThread {
    return {
      threadId,
      shared: this.shared,
      life: this.life,
      probeName: this.probeName,
      clockOffsetMs: clockOffsetMs(),
      cpuCounters: this.#cpuCounters,
    };
  }
}
