import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Latecomers } from '../policy/occurrence';
import { BoundedMap } from '../util/bounded-map';
import { now, runDetached, setImmediate } from '../util/runtime';

// A block in the poll phase is followed by one turn's end, and then by the turn that reads what was waiting.
const TURNS_TO_READ = 2;
// Node accepts one connection a turn, and reads its request in the next.
const TURNS_TO_CONNECT = 3;
const MAX_TURNS = 200;
const MAX_ROUTES = 1000;

type ExpressRequest = IncomingMessage & {
  originalUrl?: string;
  baseUrl?: string;
  route?: { path?: unknown };
};

interface Count extends Latecomers {
  turn: number;
  lastTurn: number;
  /** Connections that were answered after the block. Their next request was sent later still. */
  answered: Set<unknown>;
}

/** The requests that this thread's servers are handling. */
export class Requests {
  // Not a Set, whose outgrown tables keep finished requests alive until a full garbage collection.
  #responses: ServerResponse[] = [];
  readonly #streams = new Set<ServerHttp2Stream>();
  readonly #counts = new Set<Count>();
  readonly #routes = new BoundedMap<string, string>(MAX_ROUTES);

  start(response: ServerResponse): void {
    this.#responses.push(response);
    const { socket } = response.req;
    if (this.#counts.size > 0) this.#countLatecomer(socket.bytesWritten === 0, socket);
  }

  finish(response: ServerResponse): void {
    const responses = this.#responses;
    const index = responses.lastIndexOf(response);
    if (index >= 0) {
      responses[index] = responses.at(-1) as ServerResponse;
      responses.pop();
    }
    if (this.#counts.size > 0) for (const { answered } of this.#counts) answered.add(response.req.socket);
  }

  startStream(stream: ServerHttp2Stream): void {
    this.#streams.add(stream.once('close', () => this.#streams.delete(stream)));
    this.#countLatecomer(stream.id === 1);
  }

  get hasAny(): boolean {
    for (const { req } of this.#responses) if (isInFlight(req)) return true;
    return this.hasStreams;
  }

  get hasStreams(): boolean {
    return this.#streams.size > 0;
  }

  /** Safe inside a wrapper or a probe. */
  countInFlight(): number {
    let count = this.#streams.size;
    for (const { req } of this.#responses) if (isInFlight(req)) count++;
    return count;
  }

  /** Remembers the routes that Express has matched, for after their requests have finished. Safe inside a probe. */
  noteRoutes(): void {
    for (const { req } of this.#responses) {
      const { method, originalUrl, baseUrl, route } = req as ExpressRequest;
      // Express keeps a router's mount point only as it stands in the URL.
      if (typeof route?.path === 'string')
        this.#routes.set(`${method} ${originalUrl}`, `${method} ${baseUrl ? '…' : ''}${route.path}`);
    }
  }

  /** Turns `GET /users/7?a=b` into `GET /users/:id`, if that request was in flight during a recent stall. */
  readonly patternOf = (request: string): string | undefined => this.#routes.get(request);

  /** For the end of a long callback: counts the requests that were waiting on their sockets meanwhile. */
  countLatecomers(): Latecomers {
    const count: Count = {
      requests: 0,
      readUntil: undefined,
      turn: 0,
      lastTurn: TURNS_TO_CONNECT,
      answered: new Set(),
    };
    this.#counts.add(count);
    const onTurn = (): void => {
      if (++count.turn < Math.min(count.lastTurn, MAX_TURNS)) return void setImmediate(onTurn);
      this.#counts.delete(count);
      count.answered.clear();
      count.readUntil = now();
    };
    runDetached(() => setImmediate(onTurn));
    return count;
  }

  /** Node does not tell of a request that was aborted. */
  prune(): void {
    this.#responses = this.#responses.filter(({ req }) => isInFlight(req));
  }

  clear(): void {
    this.#responses = [];
    this.#streams.clear();
  }

  #countLatecomer(isOnNewConnection: boolean, socket?: object): void {
    for (const count of this.#counts) {
      if (socket && count.answered.has(socket)) continue;
      if (isOnNewConnection || count.turn < TURNS_TO_READ) count.requests++;
      if (isOnNewConnection) count.lastTurn = count.turn + TURNS_TO_CONNECT;
    }
  }
}

/** A handler can take over the socket for a WebSocket, and its response then never finishes. */
function isInFlight(request: IncomingMessage): boolean {
  return request.socket?.destroyed === false && request.headers.upgrade?.toLowerCase() !== 'websocket';
}
