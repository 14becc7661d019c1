import { BroadcastChannel } from 'node:worker_threads';
import { now, setInterval } from '../../util/runtime';
import { Link } from './link';
import { LIFE, WORKERS_CHANNEL } from './protocol';
import { type SharedState, TIME, timeOf } from './shared-state';

const ASK_AGAIN_MS = 250;
const FORGOTTEN_AFTER_MS = 5000;

/** A worker thread's link with the watchdog that the main thread started. */
export class WorkerLink extends Link {
  /** The main thread may have no watchdog at all. */
  readonly isSettled = true;
  readonly #timer = setInterval(() => this.#askToBeWatched(), ASK_AGAIN_MS).unref();

  constructor(shared: SharedState, probe: () => void) {
    super(shared, probe);
    const port = new BroadcastChannel(this.probeName);
    port.unref();
    this.port = port;
    this.#askToBeWatched();
  }

  override stop(): void {
    this.#timer.close();
    super.stop();
  }

  /** The watchdog may start later than this thread, or be restarted. */
  #askToBeWatched(): void {
    const isForgotten = now() - timeOf(this.shared, TIME.watchdogDue) > FORGOTTEN_AFTER_MS;
    if (Atomics.load(this.life, 0) !== LIFE.starting && !isForgotten) return;
    const channel = new BroadcastChannel(WORKERS_CHANNEL);
    channel.postMessage(this.describeThread());
    channel.close();
  }
}
