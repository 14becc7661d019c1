// Reads whose code is running, and which requests are open.
import { lookUp, storeOf } from './built-ins';
import type { Identity } from './readers';
import type { SuppressedBy, ThreadState, SubscriberState } from './thread-state';

/** What one subscriber's reader read of the running code. Code that is not its concern has no entry. */
export interface AsyncContext {
  readonly subscriberId: number;
  readonly handle: unknown;
  readonly identity: Identity | undefined;
  /** When its request was answered, if it has been. */
  readonly requestEndedAt: number | undefined;
}

export interface Activity {
  readonly suppressedBy: SuppressedBy | undefined;
  /** How many requests have no response yet, and how many are open. */
  readonly waiting: number;
  readonly inFlight: number;
  /** The running code was started by an HTTP/2 request that is still open. */
  readonly isInHttp2Request: boolean;
  /** While only one request is waiting, a number that stands for it. */
  readonly soleRequest: number | undefined;
}

export interface Snapshot {
  readonly activity: Activity;
  readonly asyncContexts: readonly AsyncContext[];
}

/** The live scope of the code's request or job, where it has one of its own. */
export function ownScopeOf({ identity }: AsyncContext): object | undefined {
  return identity?.isSpan ? undefined : identity?.job;
}

export function readActivity({ requests, suppression }: ThreadState): Activity {
  const waiting = requests.waiting.length;
  return {
    suppressedBy: suppression.current(),
    waiting,
    inFlight: waiting + requests.answering.length,
    isInHttp2Request: storeOf(requests.http2Request)?.isOpen ?? false,
    soleRequest: waiting === 1 ? requests.started : undefined,
  };
}

/** The handle is the app's live object, so it must go through `keepAsyncContext` before it is kept. */
export function readAsyncContext(
  { requests }: ThreadState,
  { id, reader }: SubscriberState,
): AsyncContext | undefined {
  const context = reader.readContext();
  if (context === undefined) return undefined;
  const identity = reader.identify?.(context);
  const ended = identity?.job && !identity.isAnswering ? lookUp(requests.ended, identity.job) : undefined;
  return { subscriberId: id, handle: context, identity, requestEndedAt: ended?.at };
}

export function keepAsyncContext(
  { reader }: SubscriberState,
  { subscriberId, handle, identity, requestEndedAt }: AsyncContext,
): AsyncContext {
  return { subscriberId, handle: reader.keepContext?.(handle) ?? handle, identity, requestEndedAt };
}

/** The handles in the snapshot are copies, which later changes by the app do not reach. */
export function takeSnapshot(thread: ThreadState): Snapshot {
  const asyncContexts: AsyncContext[] = [];
  for (let index = 0; index < thread.subscribers.length; index++) {
    const subscriber = thread.subscribers[index] as SubscriberState;
    const asyncContext = readAsyncContext(thread, subscriber);
    if (asyncContext) asyncContexts[asyncContexts.length] = keepAsyncContext(subscriber, asyncContext);
  }
  return { activity: readActivity(thread), asyncContexts };
}
