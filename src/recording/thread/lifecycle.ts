import type { Server } from 'node:net';
import { now } from '../../util/runtime';
import { ownValue } from '../probe/built-ins';
import type { Milestones } from '../turn';

const LISTENS_THAT_ARE_BOOT = 10;
// A process that lives on after this was not shutting down: it may only have looked for a free port.
const LONGEST_SHUTDOWN_MS = 30_000;

/** When the process began and ceased to serve, and whether it has anyone to serve. */
export class Lifecycle implements Milestones {
  // These are plain fields, so that the watchdog gets them when the object is cloned for a hang.
  listenedAt: number[] = [];
  servingSince: number | undefined;
  stopping: Milestones['stopping'];
  readonly #servers = new Set<Server>();
  #lastJobAt = -Infinity;

  get isListening(): boolean {
    return this.#servers.size > 0;
  }

  /** A client is connected to one of the servers, perhaps by a WebSocket that is no request. */
  get hasConnections(): boolean {
    // `getConnections` answers only later, and may ask other processes.
    return [...this.#servers].some((server) => !!ownValue(server, '_connections'));
  }

  /** When the latest job began. */
  get lastJobAt(): number {
    return this.#lastJobAt;
  }

  noteJob(): void {
    this.#lastJobAt = now();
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
    this.#lastJobAt = -Infinity;
  }
}
