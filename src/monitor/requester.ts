// Says which request or job the code was part of at some moment.
import type { Requester } from '../policy/block';
import type { Frame } from '../stack/frame';
import type { Lens } from './lens';
import type { Moment, Owner } from './turn';

// A pooled socket keeps the context of whoever opened it, long after that request is over.
const LEFT_OVER_AFTER_MS = 500;

/** A listener for a request's body runs outside the request's Sentry scope. */
function isBodyListener(frames: readonly Frame[]): boolean {
  return frames.some(
    ({ file, callSite }) => file === 'node:events' && callSite?.typeName === 'IncomingMessage',
  );
}

export function ownerIn({ owners }: Moment, { reporter }: Lens): Owner | undefined {
  return owners.find((owner) => owner.reporter === reporter);
}

/** Undefined when the code was not the reporter's concern. `at` is when its callback is first known to have run. */
export function requesterOf(
  lens: Lens,
  moment: Moment,
  frames: readonly Frame[],
  at: number,
): Requester | undefined {
  const owner = ownerIn(moment, lens);
  if (!owner) return undefined;
  const { context, identity } = owner;
  const { requests } = lens.host;
  const endedAt = identity?.isAnswering ? undefined : requests.endedAt(identity?.job);
  const isLeftOver = endedAt !== undefined && at - endedAt > LEFT_OVER_AFTER_MS;
  const job = isLeftOver ? undefined : identity?.job;
  // Most versions of the SDK give an HTTP/2 request no scope.
  const isInRequest =
    job !== undefined ||
    (!isLeftOver &&
      (moment.hasHttp2Streams || (moment.inFlight > 0 && (!identity || isBodyListener(frames)))));
  const isWaitingItself = job ? identity?.isAnswering : isInRequest;
  return {
    context: isLeftOver ? undefined : context,
    job: identity ? job : moment.soleRequest,
    isInRequest,
    isLeftOver,
    route: undefined,
    othersWaiting: Math.max(0, moment.waiting - Number(!!isWaitingItself)),
  };
}

/** Finding the route takes a search, so it is left to the few blocks that show it. */
export function withRoute(lens: Lens, requester: Requester, moment: Moment): Requester {
  const owner = ownerIn(moment, lens);
  const patternOf = (request: string): string | undefined =>
    lens.host.requests.patternOf(owner?.identity?.job, request);
  return { ...requester, route: owner && lens.reporter.routeOf?.(owner.context, patternOf) };
}
