import type { Server } from 'node:net';
import type { Life } from '../policy/startup';
import { Callbacks } from './callbacks';
import { CpuWait } from './cpu-wait';
import type { LongCollections } from './garbage-collection';
import { Requests } from './requests';
import { Suppression } from './suppression';
import { Timeline } from './timeline';

/** What is known of the running thread. The engine owns one, detectors write to it, and monitors read it. */
export class Host implements Life {
  readonly timeline = new Timeline();
  readonly suppression = new Suppression(this.timeline);
  readonly requests = new Requests();
  readonly cpuWait = new CpuWait();
  readonly callbacks: Callbacks;
  /** Set while stalls are watched for. */
  collections: LongCollections | undefined;
  listenedAt: number[] = [];
  servingSince: number | undefined;
  stoppingSince: number | undefined;
  readonly #servers = new Set<Server>();

  constructor(onCallbackEnd: () => void) {
    this.callbacks = new Callbacks(onCallbackEnd);
  }

  addServer(server: Server): void {
    if (this.#servers.has(server) || !server.listening) return;
    this.#servers.add(server);
    this.stoppingSince = undefined;
  }

  /** Node does not tell when a server closes, so this looks. */
  noteClosedServers(at: number): void {
    for (const server of this.#servers) {
      if (server.listening) continue;
      this.#servers.delete(server);
      if (this.#servers.size === 0) this.stoppingSince = at;
    }
  }

  /** For when no monitor is left to keep this up to date. */
  forgetLife(): void {
    this.listenedAt = [];
    this.servingSince = this.stoppingSince = undefined;
    this.#servers.clear();
    this.requests.clear();
  }
}
