import type { Server } from 'node:net';
import type { Milestones } from '../policy/boot';
import { now } from '../util/runtime';

const LISTENS_THAT_ARE_BOOT = 10;

/** When the process began and ceased to serve. */
export class Lifecycle implements Milestones {
  #listenedAt: number[] = [];
  #servingSince: number | undefined;
  #stoppingSince: number | undefined;
  readonly #servers = new Set<Server>();

  get listenedAt(): readonly number[] {
    return this.#listenedAt;
  }

  get servingSince(): number | undefined {
    return this.#servingSince;
  }

  get stoppingSince(): number | undefined {
    return this.#stoppingSince;
  }

  noteListen(): void {
    if (this.#listenedAt.length < LISTENS_THAT_ARE_BOOT) this.#listenedAt.push(now());
  }

  /** For a listen or a request. Says whether it is the process's first. */
  noteServing(server: Server): boolean {
    if (!this.#servers.has(server) && server.listening) {
      this.#servers.add(server);
      this.#stoppingSince = undefined;
    }
    if (this.#servingSince !== undefined) return false;
    this.#servingSince = now();
    return true;
  }

  noteStopping(): void {
    this.#stoppingSince = now();
  }

  /** Node does not tell when a server closes, so this looks. */
  noteClosedServers(at: number): void {
    for (const server of this.#servers) {
      if (server.listening) continue;
      this.#servers.delete(server);
      if (this.#servers.size === 0) this.#stoppingSince = at;
    }
  }

  /** For when no monitor is left to keep this up to date. */
  clear(): void {
    this.#listenedAt = [];
    this.#servingSince = this.#stoppingSince = undefined;
    this.#servers.clear();
  }
}
