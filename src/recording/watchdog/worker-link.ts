import { BroadcastChannel } from 'node:worker_threads';
import { now } from '../../util/runtime';
import type { HangHandover } from '../probe/hang-handover';
import { Link } from './link';
import { hasEnded, LIFE, tellWatchdog } from './protocol';
import { FLAG, type SharedState, TIME, timeOf, waitUntilClear } from './shared-state';

const ASK_AGAIN_MS = 250;
const FORGOTTEN_AFTER_MS = 5000;

/** A worker thread's link with the watchdog that the main thread started. */
export class WorkerLink extends Link {
  /** The main thread may have no watchdog at all. */
  readonly isSettled = true;
  #askedAt = -Infinity;

  constructor(shared: SharedState, probe: () => void, hangs: HangHandover) {
    super(shared, probe, hangs);
    const port = new BroadcastChannel(this.probeName);
    port.unref();
    this.usePort(port);
    this.askToBeWatched(now());
  }

  /** The watchdog may start later than this thread, or be restarted. A pool's worker may never run a timer. */
  override askToBeWatched(at: number): void {
    if (at - this.#askedAt < ASK_AGAIN_MS || hasEnded(this.life)) return;
    const isForgotten = at - timeOf(this.shared, TIME.watchdogDue) > FORGOTTEN_AFTER_MS;
    if (Atomics.load(this.life, LIFE.isWatched) && !isForgotten) return;
    this.#askedAt = at;
    tellWatchdog(this.describeThread());
  }

  /** A probe that arrived while this thread is torn down could abort the process. */
  override stopProbing(): void {
    super.stopProbing();
    waitUntilClear(this.shared.flags, FLAG.posting);
    waitUntilClear(this.shared.flags, FLAG.probeInTransit);
  }
}
