import { executionAsyncId } from 'node:async_hooks';
import type { Server } from 'node:net';
import { guard, subscribe } from '../../util/guard';
import { now, runDetached } from '../../util/runtime';
import { type SuppressedBy, SuppressionState } from '../probe/thread-state';

// Before Node 24, a storage that is in use costs every promise and callback of the app. So it is used only
// where suppression has to follow an `await`, and put away when the package's own work is long done.
const OWN_WORK_LASTS_MS = 30_000;
const SERVER_WILL_LISTEN = 'tracing:net.server.listen:asyncStart';

/** Keeps track of the code whose blocking does not count: `withoutBlockingDetection`, and the package's own work. */
export class Suppression {
  readonly state = new SuppressionState();
  #lastUsedByAppAt = -Infinity;
  readonly #storage = this.state.storage;
  #storageNeededUntil = 0;
  // Before Node 24 a store is kept on the running resource. It is slow to find, and the same for one async id.
  readonly #isStoredByResource = 'kResourceStore' in this.#storage;
  #rememberedId = 0;
  #remembered: SuppressedBy | undefined;

  get lastUsedByAppAt(): number {
    return this.#lastUsedByAppAt;
  }

  /** Starts to time a step that is no part of any stall. False if such a step is being timed already. */
  beginUncounted(): boolean {
    if (this.state.uncountedSince !== 0) return false;
    this.state.uncountedSince = now();
    return true;
  }

  endUncounted(): void {
    // In this order: a waiting probe lands in `now`, and must find the clock still running.
    this.state.endedUncountedMs = this.state.uncountedMs(now());
    this.state.uncountedSince = 0;
  }

  /** Nothing counts while the process has run out of work, since nothing can be waiting then. */
  setOutOfWork(isOutOfWork: boolean): void {
    this.state.isOutOfWork = isOutOfWork;
  }

  /** Counts code that another release of this package has suppressed as suppressed here too. */
  alsoFollow(other: SuppressionState['ofOtherRelease']): void {
    this.state.ofOtherRelease = other;
  }

  current(): SuppressedBy | undefined {
    return this.state.current();
  }

  /** Gives the same as `current`, but looks the store up only once for a loop of calls. */
  currentQuickly(): SuppressedBy | undefined {
    const { isStorageInUse, isInOwnStep, isOutOfWork, ofOtherRelease } = this.state;
    if (ofOtherRelease || !isStorageInUse || !this.#isStoredByResource || isInOwnStep || isOutOfWork)
      return this.current();
    const id = executionAsyncId();
    if (id === 0 || id !== this.#rememberedId) this.#remembered = this.current();
    this.#rememberedId = id;
    return this.#remembered;
  }

  /** Suppresses `run` and all that it starts. */
  readonly run = <Result>(by: SuppressedBy, run: () => Result): Result => {
    this.#noteUse(by);
    return this.#timed(() => this.#storage.run(this.#storage.getStore() === 'self' ? 'self' : by, run));
  };

  /** Suppresses only the synchronous part of `run`. */
  readonly runOwnStep = <Result>(run: () => Result): Result => {
    const wasInOwnStep = this.state.isInOwnStep;
    this.state.isInOwnStep = true;
    try {
      return this.#timed(run);
    } finally {
      this.state.isInOwnStep = wasInOwnStep;
    }
  };

  /** Suppresses `run` and all that it starts, outside any request. */
  readonly runOwnWork = <Result>(run: () => Result): Result => runDetached(() => this.run('self', run));

  /** Called as a connection or a request starts, so that it does not inherit suppression from its server's start. */
  readonly dropInherited = guard((): void => {
    if (this.#storage.getStore() !== undefined) this.#storage.enterWith(undefined);
    this.state.ofOtherRelease?.dropInherited();
    this.#rememberedId = 0;
  });

  /** Called every second, between callbacks. Switches the storage off once nothing needs it. */
  runMaintenance(): void {
    // A `vm` time-out or a stack overflow can end a step without its `finally`.
    this.state.isInOwnStep = false;
    this.state.uncountedSince = 0;
    this.#rememberedId = 0;
    if (this.#storageNeededUntil === 0 || now() < this.#storageNeededUntil) return;
    this.#storageNeededUntil = 0;
    this.state.isStorageInUse = false;
    this.#storage.disable();
  }

  readonly #noteUse = guard((by: SuppressedBy): void => {
    this.state.isStorageInUse = true;
    if (by === 'app') this.#lastUsedByAppAt = now();
    if (this.#storageNeededUntil === Infinity) return;
    this.#storageNeededUntil = by === 'app' ? Infinity : now() + OWN_WORK_LASTS_MS;
    if (by === 'app') subscribe(SERVER_WILL_LISTEN, this.#onWillListen);
  });

  /** Parsers, TLS sockets and HTTP/2 sessions take their context from the connection's callback. */
  readonly #onWillListen = ({ server }: { server: Server }): void => {
    if (this.#storage.getStore() !== undefined)
      server.off('connection', this.dropInherited).prependListener('connection', this.dropInherited);
  };

  #timed<Result>(run: () => Result): Result {
    const isOutermost = this.beginUncounted();
    this.#rememberedId = 0;
    try {
      return run();
    } finally {
      this.#rememberedId = 0;
      if (isOutermost) this.endUncounted();
    }
  }
}
