import vm from 'node:vm';
import { BroadcastChannel, MessagePort, threadId } from 'node:worker_threads';
import { clockOffsetMs, now, runDetached } from '../../util/runtime';
import type { HangNotice } from '../hangs/notice';
import { LIFE, type Port, tellWatchdog, type WatchedThread } from './protocol';
import { FLAG, type SharedState, waitUntilClear } from './shared-state';
import { beforeTermination } from './termination';

// Taken now, since a probe must not run a replacement of the app's.
const [postToPort, postToChannel] = [
  MessagePort.prototype.postMessage,
  BroadcastChannel.prototype.postMessage,
];

/** A watched thread's end of its link with the watchdog: the probe that it offers, and its hangs. */
export abstract class Link {
  protected port: Port | undefined;
  protected life = new Int32Array(new SharedArrayBuffer(4));
  protected readonly probeName = `sentry-blocking-detection.probe.${threadId}.${now()}`;
  // The inspector evaluates in the thread's main realm, which under Jest is not ours.
  readonly #mainGlobal = vm.runInThisContext('globalThis') as object;
  readonly #stopAnnouncing = beforeTermination((terminating) => {
    runDetached(() => tellWatchdog({ terminating }));
    waitUntilClear(this.shared.flags, FLAG.posting);
  });

  constructor(
    protected readonly shared: SharedState,
    probe: () => void,
  ) {
    Reflect.defineProperty(this.#mainGlobal, Symbol.for(this.probeName), {
      value: probe,
      configurable: true,
    });
  }

  /** The watchdog is watching, or is not worth waiting for. */
  abstract readonly isSettled: boolean;

  /** For the end of a turn, which is at `at`. */
  keepInTouch?(at: number): void;

  /** Has the watchdog look at the shared times again. */
  rouse(): void {
    Atomics.notify(this.life, 0);
  }

  readonly postHang = (notice: HangNotice): void => {
    if (this.port)
      Reflect.apply(this.port instanceof MessagePort ? postToPort : postToChannel, this.port, [notice]);
  };

  stopProbing(): void {
    Atomics.store(this.life, 0, LIFE.stopped);
  }

  stop(): void {
    this.stopProbing();
    this.#stopAnnouncing();
    this.port = void this.port?.close();
    Reflect.deleteProperty(this.#mainGlobal, Symbol.for(this.probeName));
  }

  protected describeThread(): WatchedThread {
    return {
      threadId,
      shared: this.shared,
      life: this.life,
      probeName: this.probeName,
      clockOffsetMs: clockOffsetMs(),
    };
  }
}
