// Reads whose code is running, and which requests are open.
import { lookUp } from './built-ins';
import type { Identity } from './readers';
import type { SuppressedBy, ThreadState, Watcher } from './thread-state';

/** A monitor whose concern the running code is, with what its reader read. */
export interface Owner {
  readonly monitorId: number;
  readonly context: unknown;
  readonly identity: Identity | undefined;
  /** When its request was answered, if it has been. */
  readonly requestEndedAt: number | undefined;
}

export interface Situation {
  readonly suppressedBy: SuppressedBy | undefined;
  /** How many requests have no response yet, and how many are open. */
  readonly waiting: number;
  readonly inFlight: number;
  readonly hasHttp2Streams: boolean;
  /** While only one request is waiting, a number that stands for it. */
  readonly soleRequest: number | undefined;
}

export interface Moment {
  readonly situation: Situation;
  readonly owners: readonly Owner[];
}

export function readSituation({ requests, suppression }: ThreadState): Situation {
  const waiting = requests.waiting.length;
  return {
    suppressedBy: suppression.current(),
    waiting,
    inFlight: waiting + requests.answering.length,
    hasHttp2Streams: requests.http2Streams > 0,
    soleRequest: waiting === 1 ? requests.started : undefined,
  };
}

/** Its context is the app's live one, and must not be kept without `keepOwner`. */
export function readOwner({ requests }: ThreadState, { id, reader }: Watcher): Owner | undefined {
  const context = reader.readContext();
  if (context === undefined) return undefined;
  const identity = reader.identify?.(context);
  const ended = identity?.job && !identity.isAnswering ? lookUp(requests.ended, identity.job) : undefined;
  return { monitorId: id, context, identity, requestEndedAt: ended?.at };
}

export function keepOwner(
  { reader }: Watcher,
  { monitorId, context, identity, requestEndedAt }: Owner,
): Owner {
  return { monitorId, context: reader.keepContext?.(context) ?? context, identity, requestEndedAt };
}

/** The owners' contexts are copies, which later changes by the app do not reach. */
export function keepMoment(thread: ThreadState): Moment {
  const owners: Owner[] = [];
  for (let index = 0; index < thread.watchers.length; index++) {
    const watcher = thread.watchers[index] as Watcher;
    const owner = readOwner(thread, watcher);
    if (owner) owners[owners.length] = keepOwner(watcher, owner);
  }
  return { situation: readSituation(thread), owners };
}
