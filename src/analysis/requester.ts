// Says which request or job the code was part of when a snapshot was taken.
import type { AsyncContext, Snapshot } from '../recording/probe/snapshot';
import type { Frame } from '../stack/frame';
import type { Context } from './context';

export interface Requester {
  /** What the subscriber's reader read. Only the reporter looks inside its handle. */
  readonly asyncContext: AsyncContext;
  /** Equal for the callbacks of one request or job. */
  readonly job: unknown;
  readonly isInRequest: boolean;
  /** The code runs in the async context of a request that is long over, and must not be shown with that request. */
  readonly isLeftOver: boolean;
  /** How many other requests had no response yet. */
  readonly othersWaiting: number;
}

/** For what is kept or made up after its request has gone. */
export const NO_REQUESTER: Requester = {
  asyncContext: { subscriberId: 0, handle: undefined, identity: undefined, requestEndedAt: undefined },
  job: undefined,
  isInRequest: false,
  isLeftOver: false,
  othersWaiting: 0,
};

// A pooled socket keeps the context of whoever opened it, long after that request is over.
const LEFT_OVER_AFTER_MS = 500;
const BODY_EMITTERS = new Set<unknown>(['IncomingMessage', 'Http2ServerRequest', 'ServerHttp2Stream']);

/** A listener for a request's body runs outside the request's async context. */
function isBodyListener(frames: readonly Frame[]): boolean {
  return frames.some(({ file, callSite }) => file === 'node:events' && BODY_EMITTERS.has(callSite?.typeName));
}

/** False in a job. Without scopes, jobs are not known, and all that counts as a request is one. */
export function isInHttpRequest({ asyncContext: { identity }, isInRequest }: Requester): boolean {
  return isInRequest && (identity?.job === undefined || identity.request !== undefined);
}

/** Undefined when the code was not the subscriber's concern. */
export function asyncContextIn(
  { subscriberId }: Context,
  { asyncContexts }: Snapshot,
): AsyncContext | undefined {
  return asyncContexts.find((each) => each.subscriberId === subscriberId);
}

/** `callbackStartedAt` is when the code's callback is first known to have run. */
export function requesterOf(
  context: Context,
  snapshot: Snapshot,
  frames: readonly Frame[],
  callbackStartedAt: number,
): Requester | undefined {
  const asyncContext = asyncContextIn(context, snapshot);
  if (!asyncContext) return undefined;
  const { identity, requestEndedAt } = asyncContext;
  const { waiting, inFlight, isInHttp2Request, soleRequest } = snapshot.activity;
  const isLeftOver = requestEndedAt !== undefined && callbackStartedAt - requestEndedAt > LEFT_OVER_AFTER_MS;
  const job = isLeftOver ? undefined : identity?.job;
  // Without scopes, any open request may be the one that the code is working for.
  const isInRequest =
    job !== undefined ||
    (!isLeftOver && (isInHttp2Request || (inFlight > 0 && (!identity || isBodyListener(frames)))));
  const isWaitingItself = job ? identity?.isAnswering : isInRequest;
  return {
    asyncContext,
    job: identity ? job : soleRequest,
    isInRequest,
    isLeftOver,
    othersWaiting: Math.max(0, waiting - Number(!!isWaitingItself)),
  };
}
