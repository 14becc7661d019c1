import { AsyncResource } from 'node:async_hooks';
import { runDetached } from './suppression';
import { nextTick, queueMicrotask } from '../util/runtime';

const MAX_ROUNDS = 32;

const takeAsyncId = (): number => new AsyncResource('BlockingDetectionMarker').asyncId();

/** Queues `then`, and tells it whether other code queued anything meanwhile: async ids are given out in order. */
function hop(queue: (callback: () => void) => void, then: (wasAlone: boolean) => void): void {
  queue(() => then(takeAsyncId() === lastOwnId + 1));
  const lastOwnId = takeAsyncId();
}

/**
 * Finds the moment when the running callback and its microtasks are over. A probe may not touch Node's
 * queues, but it can resolve a promise made earlier, and a tick queued from there runs after every microtask.
 */
export class CallbackEnd {
  #trigger: (() => void) | undefined;

  constructor(private readonly onEnd: () => void) {
    this.#arm();
  }

  /** Safe inside a probe. */
  watch(): void {
    const trigger = this.#trigger;
    this.#trigger = undefined;
    trigger?.();
  }

  #arm(): void {
    runDetached(() => {
      void new Promise<void>((resolve) => (this.#trigger = resolve)).then(() =>
        nextTick(() => this.#check(1)),
      );
    });
  }

  /** Ticks and microtasks can keep each other going. If they still do after some rounds, the next probe asks again. */
  #check(round: number): void {
    hop(queueMicrotask, (wasAlone) =>
      hop(nextTick, (isStillAlone) => {
        const isOver = wasAlone && isStillAlone;
        if (!isOver && round < MAX_ROUNDS) return this.#check(round + 1);
        this.#arm();
        if (isOver) this.onEnd();
      }),
    );
  }
}
