// The one notion of "this callback": an entry from the event loop, with its microtasks and ticks. Node has no
// id for that. `executionAsyncId()` is the same for all requests of a connection, and changes at each `await`.
import { AsyncResource } from 'node:async_hooks';
import { guard } from '../../util/guard';
import { nextTick, queueMicrotask, runDetached, setTimeout } from '../../util/runtime';
import { CallbackEndSignal, type SuppressionState } from '../probe/thread-state';

const MAX_ROUNDS = 32;

const takeAsyncId = (): number => new AsyncResource('BlockingDetectionMarker').asyncId();

/** Queues `then`, and tells it whether other code queued anything meanwhile: async ids are given out in order. */
function hop(queue: (callback: () => void) => void, then: (wasAlone: boolean) => void): void {
  queue(() => then(takeAsyncId() <= lastOwnId + 1));
  const lastOwnId = takeAsyncId();
}

export class Callbacks {
  readonly signal = new CallbackEndSignal();
  #id = 1;
  #fallback: NodeJS.Timeout | undefined;

  constructor(
    private readonly onEnd: (id: number) => void,
    private readonly suppression: Readonly<SuppressionState>,
  ) {
    this.#arm();
  }

  /** The running callback's id. It changes when a watched callback ends, so unwatched callbacks can share an id. */
  get id(): number {
    return this.#id;
  }

  /** Has `onEnd` called when the running callback is over: a tick that a microtask queues runs after them all. */
  watch(): void {
    this.signal.send();
  }

  /** Ends the running callback. Called only at a moment that is known to lie between two callbacks. */
  readonly end = (): void => {
    this.#fallback?.close();
    this.#fallback = undefined;
    this.onEnd(this.#id++);
  };

  #arm(): void {
    runDetached(() => {
      const signalled = new Promise<void>((resolve) => {
        this.signal.resolve = resolve;
      });
      void signalled.then(guard(() => nextTick(() => this.#check(1))));
    });
  }

  /** Ticks and microtasks can keep each other going. If they still do after some rounds, a timer takes over. */
  #check(round: number): void {
    hop(queueMicrotask, (wasAlone) =>
      hop(nextTick, (isStillAlone) => {
        const isOver = wasAlone && isStillAlone;
        if (!isOver && round < MAX_ROUNDS) return this.#check(round + 1);
        this.#arm();
        if (isOver) this.end();
        else this.#endByTimer();
      }),
    );
  }

  #endByTimer(): void {
    this.#fallback ??= setTimeout(this.end, 1);
    // A script waits for its last callback to end. Waiting after `beforeExit` would have Node emit that again.
    if (this.suppression.isOutOfWork) this.#fallback.unref();
  }
}
