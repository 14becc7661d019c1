import { executionAsyncId } from 'node:async_hooks';
import { runDetached } from '../monitor/suppression';
import { nextTick, queueMicrotask } from '../util/runtime';

const IDS_PER_ROUND = 2;
const MAX_ROUNDS = 32;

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
        nextTick(() => this.#check(0, 0)),
      );
    });
  }

  /** Ticks and microtasks can keep each other going. Async ids show whether any ran beside ours. */
  #check(round: number, previousId: number): void {
    const id = executionAsyncId();
    const isOver = round > 0 && id - previousId <= IDS_PER_ROUND;
    if (!isOver && round < MAX_ROUNDS)
      return queueMicrotask(() => nextTick(() => this.#check(round + 1, id)));
    this.#arm();
    if (isOver) this.onEnd();
  }
}
