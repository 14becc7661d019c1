import vm from 'node:vm';
import { type MessagePort, receiveMessageOnPort, threadId } from 'node:worker_threads';
import type { HangDelivery } from '../../monitor/reporter';
import { clockOffsetMs, now, runDetached } from '../../util/runtime';
import type { PostHang } from '../hangs/notice';
import {
  LIFE,
  type Port,
  type ReviewRequest,
  tellWatchdog,
  type ToWatchdog,
  type WatchedThread,
} from './protocol';
import { FLAG, type SharedState, waitUntilClear } from './shared-state';
import { beforeTermination } from './termination';

/** A watched thread's end of its link with the watchdog: the probe that it offers, and its hangs. */
export abstract class Link {
  protected port: Port | undefined;
  protected life = new Int32Array(new SharedArrayBuffer(4));
  protected readonly probeName = `sentry-blocking-detection.probe.${threadId}.${now()}`;
  // The inspector evaluates in the thread's main realm, which under Jest is not ours.
  readonly #mainGlobal = vm.runInThisContext('globalThis') as object;
  readonly #reviews = new Map<number, HangDelivery['review']>();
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

  /** For the end of a callback, which is at `at`. */
  keepInTouch?(at: number): void;

  /** Has the watchdog look at the shared times again. */
  rouse(): void {
    Atomics.notify(this.life, 0);
  }

  readonly postHang: PostHang = (notice, review) => {
    if (review) this.#reviews.set(notice.monitorId, review);
    this.#post({ notice, postedAt: now() });
  };

  /** Answers the watchdog's requests, from inside a probe. */
  review(): void {
    const port = this.port as MessagePort | undefined;
    for (let mail = port && receiveMessageOnPort(port); port && mail; mail = receiveMessageOnPort(port)) {
      const { id, monitorId, draft } = mail.message as ReviewRequest;
      const review = this.#reviews.get(monitorId);
      this.#reviews.delete(monitorId);
      this.#post({ reviewOf: id, result: review?.(draft) });
    }
  }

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

  #post(message: ToWatchdog): void {
    this.port?.postMessage(message);
  }
}
