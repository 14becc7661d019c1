import { AsyncLocalStorage } from 'node:async_hooks';
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { guard } from '../../util/guard';
import { now } from '../../util/runtime';
import { SweptList } from '../../util/swept-list';
import { ownValue } from '../probe/built-ins';
import type { RequestsState } from '../probe/thread-state';
import type { QueuedRequests } from '../turn';
import { QueueCount } from './queued-requests';

type Response = ServerResponse | ServerHttp2Stream;

/** What Express has noted on a request. */
interface ExpressRoute {
  method: unknown;
  url: unknown;
  path: string;
  isMounted: boolean;
}

// Reading a response is slow, so the heartbeat does the sweeping, unless a flood of event streams outruns it.
const FLOOD = 1000;
const SWEPT_IN_FLOOD = 2;
const SEARCHED_FOR_ROUTE = 200;

/** Node does not tell of a request that was aborted, nor of a socket that a handler took over for a WebSocket. */
function isOpen(response: Response): boolean {
  try {
    if (!('req' in response)) return !response.destroyed;
    const { socket, headers } = response.req;
    return !socket.destroyed && headers.upgrade?.toLowerCase() !== 'websocket';
  } catch {
    // The app has taken the request apart.
    return false;
  }
}

function expressRouteOf(response: Response): ExpressRoute | undefined {
  const request = ownValue(response, 'req');
  const path = ownValue(ownValue(request, 'route'), 'path');
  if (typeof path !== 'string') return undefined;
  const isMounted = !!ownValue(request, 'baseUrl');
  return { method: ownValue(request, 'method'), url: ownValue(request, 'originalUrl'), path, isMounted };
}

/** The requests that this thread's servers are handling. Nothing here costs more because many are open. */
export class Requests {
  /** The requests whose response had not begun at the last sweep, and the rest, such as event streams. */
  readonly #waiting = new SweptList<Response>();
  readonly #answering = new SweptList<Response>();
  readonly #ended = new WeakMap<object, { at: number; route: ExpressRoute | undefined }>();
  #queueCounts: readonly QueueCount[] = [];
  readonly state: RequestsState = {
    waiting: this.#waiting.items,
    answering: this.#answering.items,
    ended: this.#ended,
    started: 0,
    http2Request: new AsyncLocalStorage(),
  };

  get waiting(): number {
    return this.#waiting.items.length;
  }

  get inFlight(): number {
    return this.waiting + this.#answering.items.length;
  }

  start(response: ServerResponse): void {
    this.#add(response);
    for (const count of this.#queueCounts) {
      const { socket } = response.req;
      count.noteRequest(socket.bytesWritten === 0, socket);
    }
  }

  /** Called before the app's own listeners. `isTracked` marks the code that they start as the stream's. */
  startStream(stream: ServerHttp2Stream, isTracked: boolean): void {
    const request = { isOpen: true };
    this.#add(stream);
    if (isTracked) this.state.http2Request.enterWith(request);
    stream.once(
      'close',
      guard(() => {
        request.isOpen = false;
        this.#delete(stream);
      }),
    );
    for (const count of this.#queueCounts) count.noteRequest(stream.id === 1);
  }

  /** `job` is the request's own scope, where it has one. */
  finish(response: ServerResponse, job?: object): void {
    this.#delete(response);
    for (const count of this.#queueCounts) count.noteAnswer(response.req.socket);
    if (job && !this.#ended.has(job)) this.#ended.set(job, { at: now(), route: expressRouteOf(response) });
  }

  /** Brings the counts up to date for that many requests. */
  sweep(count: number): void {
    this.#waiting.sweep(count, this.#staysWaiting);
    this.#answering.sweep(count, isOpen);
  }

  /** Drops closed requests only. A full `sweep` in mid-callback could count the running request as answered. */
  dropClosed(count: number): void {
    this.#waiting.sweep(count, isOpen);
  }

  /** Turns `GET /users/7?a=b` into `GET /users/:id`, if Express has matched it. */
  patternOf(job: object | undefined, request: string): string | undefined {
    const ended = job && this.#ended.get(job);
    const inFlight = (): Response[] =>
      [this.#waiting, this.#answering].flatMap(({ items }) => items.slice(-SEARCHED_FOR_ROUTE));
    const route = (ended ? [ended.route] : inFlight().map(expressRouteOf)).find(
      (each) =>
        typeof each?.method === 'string' &&
        typeof each.url === 'string' &&
        `${each.method} ${each.url}` === request,
    );
    // Express keeps a router's mount point only as it stands in the URL.
    return route && `${route.method as string} ${route.isMounted ? '…' : ''}${route.path}`;
  }

  /** Called at the end of a long callback. Starts to count the requests that were waiting on their sockets. */
  countQueued(): QueuedRequests {
    const latest = this.#queueCounts.at(-1);
    if (latest?.isInFirstTurn) return latest.fromNow();
    const count: QueueCount = new QueueCount(() => {
      this.#queueCounts = this.#queueCounts.filter((other) => other !== count);
    });
    this.#queueCounts = [...this.#queueCounts, count];
    return count.fromNow();
  }

  clear(): void {
    this.#waiting.clear();
    this.#answering.clear();
    this.state.http2Request.disable();
  }

  #add(response: Response): void {
    if (this.waiting > FLOOD) this.#waiting.sweep(SWEPT_IN_FLOOD, this.#staysWaiting);
    this.#waiting.add(response);
    this.state.started++;
  }

  #delete(response: Response): void {
    if (!this.#waiting.delete(response)) this.#answering.delete(response);
  }

  readonly #staysWaiting = (response: Response): boolean => {
    if (!isOpen(response)) return false;
    if (response.headersSent) this.#answering.add(response);
    return !response.headersSent;
  };
}
