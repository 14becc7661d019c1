// DNS lookups wait in a queue of their own, which a trivial task passes. So this reads that queue from Node's list of
// unfinished requests. Node's `dns` performance entries would miss each lookup that fails or has not ended, as those
// to a dead resolver do, and a lookup of our own could send a query. Only ids are read, and no host name.
import { LOOKUP_THREADS } from './pool-size';

interface NodeRequest {
  getAsyncId(): number;
}

export const LOOKUP_CLASSES: ReadonlySet<unknown> = new Set(['GetAddrInfoReqWrap', 'GetNameInfoReqWrap']);

const { _getActiveRequests: listRequests } = process as { _getActiveRequests?: () => NodeRequest[] };
// Should Node make the function warn, it would have another name, and is then left alone.
const canList = listRequests?.name === '_getActiveRequests';

/** The async ids of the lookups that are waiting for one of their threads, oldest first. */
export function findQueuedLookups(): number[] {
  const requests = canList ? listRequests() : [];
  const lookups = requests.filter((request) => LOOKUP_CLASSES.has(request.constructor.name));
  return lookups.slice(LOOKUP_THREADS).map((lookup) => lookup.getAsyncId());
}
