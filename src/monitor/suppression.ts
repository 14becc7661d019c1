import { AsyncLocalStorage, executionAsyncId } from 'node:async_hooks';
import diagnosticsChannel from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { now, runDetached } from '../util/runtime';
import type { Timeline } from './timeline';

/** Why blocking does not count here: the app said so, or it is this package's or the SDK's own work. */
export type Excuse = 'suppressed' | 'own';

// Before Node 24, a storage that is in use costs every promise and callback of the app. So it is used only
// where an excuse has to follow an `await`, and put away when the package's own work is long done.
const OWN_WORK_LASTS_MS = 30_000;
const SERVER_WILL_LISTEN = 'tracing:net.server.listen:asyncStart';

export class Suppression {
  /** Excuses everything while the process has run out of work, since nothing can be waiting then. */
  isOutOfWork = false;
  readonly #storage = new AsyncLocalStorage<Excuse | undefined>();
  #storageNeededUntil = 0;
  #isInOwnStep = false;
  // Before Node 24 a store is kept on the running resource. It is slow to find, and the same for one async id.
  readonly #isStoredByResource = 'kResourceStore' in this.#storage;
  #rememberedId = 0;
  #remembered: Excuse | undefined;

  constructor(private readonly timeline: Timeline) {}

  current(): Excuse | undefined {
    if (this.#isInOwnStep || this.isOutOfWork) return 'own';
    return this.#storageNeededUntil === 0 ? undefined : this.#storage.getStore();
  }

  /** `current` for a loop of calls. Not for probes, which can land in the middle of a change. */
  currentQuickly(): Excuse | undefined {
    if (this.#isInOwnStep || this.isOutOfWork || !this.#isStoredByResource) return this.current();
    const id = executionAsyncId();
    if (id === 0 || id !== this.#rememberedId) this.#remembered = this.current();
    this.#rememberedId = id;
    return this.#remembered;
  }

  /** Excuses `run` and all that it starts. */
  readonly run = <Result>(excuse: Excuse, run: () => Result): Result => {
    const neededUntil = excuse === 'own' ? now() + OWN_WORK_LASTS_MS : Infinity;
    if (neededUntil === Infinity && this.#storageNeededUntil !== Infinity)
      diagnosticsChannel.subscribe(SERVER_WILL_LISTEN, this.#onWillListen);
    this.#storageNeededUntil = Math.max(this.#storageNeededUntil, neededUntil);
    return this.#timed(() => this.#storage.run(this.#storage.getStore() === 'own' ? 'own' : excuse, run));
  };

  /** Excuses only the synchronous part of `run`. */
  readonly runOwnStep = <Result>(run: () => Result): Result => {
    const wasInOwnStep = this.#isInOwnStep;
    this.#isInOwnStep = true;
    try {
      return this.#timed(run);
    } finally {
      this.#isInOwnStep = wasInOwnStep;
    }
  };

  /** Excuses `run` and all that it starts, outside any request. */
  readonly runOwnWork = <Result>(run: () => Result): Result => runDetached(() => this.run('own', run));

  /** For the start of a connection or a request, which inherits the context that its server was started in. */
  readonly dropInherited = (): void => {
    if (this.#storage.getStore() !== undefined) this.#storage.enterWith(undefined);
    this.#rememberedId = 0;
  };

  /** For between callbacks. */
  rest(): void {
    this.#isInOwnStep = false;
    this.#rememberedId = 0;
    if (this.#storageNeededUntil === 0 || now() < this.#storageNeededUntil) return;
    this.#storageNeededUntil = 0;
    this.#storage.disable();
  }

  /** Parsers, TLS sockets and HTTP/2 sessions take their context from the connection's callback. */
  readonly #onWillListen = (message: unknown): void => {
    const { server } = message as { server: Server };
    if (this.#storage.getStore() !== undefined)
      server.off('connection', this.dropInherited).prependListener('connection', this.dropInherited);
  };

  /** A probe cannot land in native code and may miss the whole of `run`, so its time is counted here. */
  #timed<Result>(run: () => Result): Result {
    const { timeline } = this;
    const isOutermost = timeline.excusedSince === 0 && !timeline.call.isOpen;
    if (isOutermost) timeline.excusedSince = now();
    this.#rememberedId = 0;
    try {
      return run();
    } finally {
      this.#rememberedId = 0;
      if (isOutermost && timeline.excusedSince !== 0) {
        // In this order: a waiting probe lands in `now`, and must find the clock still running.
        timeline.excusedMs += now() - timeline.excusedSince;
        timeline.excusedSince = 0;
      }
    }
  }
}
