import type { Server } from 'node:net';
import { now } from '../../util/runtime';
import type { Milestones } from '../turn';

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

  /** Called for each listen and each request. Says whether it is the first of either. */
  noteServing(server: Server): boolean {
    if (!this.#servers.has(server) && server.listening) {
      this.#servers.add(server);
      this.stopping = undefined;
    }
    if (this.servingSince !== undefined) return false;
    this.servingSince = now();
    return true;
  }

  /** A later sign must not move the start: turns from before that sign may still wait for the analysis. */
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

  /** Called when the last subscriber has gone, since nothing keeps these times up to date after that. */
  clear(): void {
    this.listenedAt = [];
    this.servingSince = undefined;
    this.stopping = undefined;
    this.#servers.clear();
  }
}
