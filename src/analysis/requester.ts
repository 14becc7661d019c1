// Says which request or job the code was part of at some moment.
import type { Requester } from '../policy/block';
import type { Moment, Owner } from '../recording/probe/snapshot';
import type { Frame } from '../stack/frame';
import type { Lens, PlainLens } from '../monitor/lens';

// A pooled socket keeps the context of whoever opened it, long after that request is over.
const LEFT_OVER_AFTER_MS = 500;

/** A listener for a request's body runs outside the request's Sentry scope. */
function isBodyListener(frames: readonly Frame[]): boolean {
  return frames.some(
    ({ file, callSite }) => file === 'node:events' && callSite?.typeName === 'IncomingMessage',
  );
}

export function ownerIn({ owners }: Moment, { id }: PlainLens): Owner | undefined {
  return owners.find((owner) => owner.monitorId === id);
}

/** Undefined when the code was not the reporter's concern. `at` is when its callback is first known to have run. */
export function requesterOf(
  lens: PlainLens,
  moment: Moment,
  frames: readonly Frame[],
  at: number,
): Requester | undefined {
  const owner = ownerIn(moment, lens);
  if (!owner) return undefined;
  const { context, identity, requestEndedAt } = owner;
  const { waiting, inFlight, hasHttp2Streams, soleRequest } = moment.situation;
  const isLeftOver = requestEndedAt !== undefined && at - requestEndedAt > LEFT_OVER_AFTER_MS;
  const job = isLeftOver ? undefined : identity?.job;
  // Most versions of the SDK give an HTTP/2 request no scope.
  const isInRequest =
    job !== undefined ||
    (!isLeftOver && (hasHttp2Streams || (inFlight > 0 && (!identity || isBodyListener(frames)))));
  const isWaitingItself = job ? identity?.isAnswering : isInRequest;
  return {
    context: isLeftOver ? undefined : context,
    job: identity ? job : soleRequest,
    isInRequest,
    isLeftOver,
    route: undefined,
    othersWaiting: Math.max(0, waiting - Number(!!isWaitingItself)),
  };
}

/** Finding the route takes a search, so it is left to the few blocks that show it. */
export function withRoute(lens: Lens, requester: Requester, moment: Moment): Requester {
  const owner = ownerIn(moment, lens);
  const job = owner?.identity?.job;
  const patternOf = (request: string): string | undefined => lens.host.requests.patternOf(job, request);
  return { ...requester, route: owner && lens.reporter.routeOf?.(owner.context, patternOf, job) };
}
