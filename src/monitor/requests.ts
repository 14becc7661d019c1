import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';

/** The requests that this thread's servers are handling. */
export class Requests {
  readonly #responses = new Set<ServerResponse>();
  readonly #streams = new Set<ServerHttp2Stream>();

  start(response: ServerResponse): void {
    this.#responses.add(response);
  }

  finish(response: ServerResponse): void {
    this.#responses.delete(response);
  }

  startStream(stream: ServerHttp2Stream): void {
    this.#streams.add(stream.once('close', () => this.#streams.delete(stream)));
  }

  get hasAny(): boolean {
    for (const response of this.#responses) if (!response.req.socket.destroyed) return true;
    return this.hasStreams;
  }

  get hasStreams(): boolean {
    return this.#streams.size > 0;
  }

  /** Node does not tell of a request that was aborted. */
  prune(): void {
    for (const response of this.#responses) if (response.req.socket.destroyed) this.finish(response);
  }

  clear(): void {
    this.#responses.clear();
    this.#streams.clear();
  }
}
