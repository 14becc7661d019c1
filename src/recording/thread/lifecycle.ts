import type { Server } from 'node:net';
import type { Milestones } from '../../analysis/boot';
import { now } from '../../util/runtime';

const LISTENS_THAT_ARE_BOOT = 10;
// A process that lives on after this was not shutting down: it may only have looked for a free port.
const LONGEST_SHUTDOWN_MS = 30_000;

/** When the process began and ceased to serve. */
export class Lifecycle implements Milestones {
  // These are plain fields, so that the watchdog gets them when the object is cloned for a hang.
  listenedAt: number[] = [];
  servingSince: number | undefined;
  stopping: Milestones['stopping'];
  readonly #servers = new Set<Server>();

  get isListening(): boolean {
    return this.#servers.size > 0;
  }

  noteListen(): void {
    if (this.listenedAt.length < LISTENS_THAT_ARE_BOOT) this.listenedAt.push(now());
  }

  /** For a listen or a request. Says whether it is the process's first. */
  noteServing(server: Server): boolean {
    if (!this.#servers.has(server) && server.listening) {
      this.#servers.add(server);
      this.stopping = undefined;
    }
    if (this.servingSince !== undefined) return false;
    this.servingSince = now();
    return true;
  }

  /** A later sign must not move the start: blocks from before it may be still to be judged. */
  noteStopping(at = now()): void {
    const since = this.stopping && at < this.stopping.until ? this.stopping.since : at;
    this.stopping = { since, until: at + LONGEST_SHUTDOWN_MS };
  }

  /** Node does not tell when a server closes, so this looks. */
  noteClosedServers(at: number): void {
    for (const server of this.#servers) {
      if (server.listening) continue;
      this.#servers.delete(server);
      if (this.#servers.size === 0) this.noteStopping(at);
    }
  }

  /** For when no monitor is left to keep this up to date. */
  clear(): void {
    this.listenedAt = [];
    this.servingSince = this.stopping = undefined;
    this.#servers.clear();
  }
}
