import { AsyncLocalStorage } from 'node:async_hooks';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { MemberReader } from '../../recording/probe/readers';
import { BoundedMap } from '../../util/bounded-map';
import { subscribe } from '../../util/guard';

/** The collections that running code belongs to; more than one when they nest. */
type Collectors = readonly object[];

const MAX_REQUESTS = 1000;
const collectors = new AsyncLocalStorage<Collectors>();
/** Requests that this process made, oldest first, to be recognised when they reach a server in it. */
const outgoing = new BoundedMap<object, { collectors: Collectors; socket: () => Socket | null | undefined }>(
  MAX_REQUESTS,
);
let running = 0;
let unsubscribers: (() => void)[] = [];

const currentCollectors = (): Collectors => collectors.getStore() ?? [];

function noteHttpRequest(message: unknown): void {
  const { request } = message as { request: ClientRequest };
  if (!outgoing.has(request))
    outgoing.set(request, { collectors: currentCollectors(), socket: () => request.socket });
}

function noteFetch(message: unknown): void {
  outgoing.set((message as { request: object }).request, {
    collectors: currentCollectors(),
    socket: () => undefined,
  });
}

function noteFetchSocket(message: unknown): void {
  const { request, socket } = message as { request: object; socket: Socket };
  const noted = outgoing.get(request);
  if (noted) noted.socket = (): Socket => socket;
}

/** A server has the async context in which it was started. Its work belongs to whoever sent the request. */
function adoptRequest(message: unknown): void {
  const { request, socket } = message as { request: IncomingMessage; socket: Socket };
  const sent = [...outgoing].findLast(([, noted]) => {
    const local = noted.socket();
    return local?.localPort !== undefined && local.localPort === socket.remotePort;
  });
  if (!sent) return;
  const [key, { collectors: senders }] = sent;
  outgoing.delete(key);
  collectors.enterWith(senders);
  // The body's events come in later callbacks, which newer versions of Node run in the server's context.
  const emit = request.emit.bind(request) as (...args: unknown[]) => boolean;
  request.emit = (...args: unknown[]): boolean => collectors.run(senders, emit, ...args);
}

const SUBSCRIPTIONS = Object.entries({
  'http.client.request.created': noteHttpRequest,
  'http.client.request.start': noteHttpRequest,
  'undici:request:create': noteFetch,
  'undici:client:sendHeaders': noteFetchSocket,
  'http.server.request.start': adoptRequest,
});

export function readerFor(collector: object): MemberReader {
  return new MemberReader(collectors, collector);
}

export async function runCollectedBy<Result>(collector: object, fn: () => Result): Promise<Awaited<Result>> {
  if (running++ === 0) unsubscribers = SUBSCRIPTIONS.map(([name, listener]) => subscribe(name, listener));
  try {
    // Awaited inside, since supertest sends its request only then.
    return await collectors.run([...currentCollectors(), collector], async () => await fn());
  } finally {
    if (--running === 0) {
      unsubscribers.forEach((unsubscribe) => unsubscribe());
      outgoing.clear();
    }
  }
}
