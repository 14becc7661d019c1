// A trigger is the route or the job that a site blocked for. One helper can block for many of them.
import type { Tally, Trigger } from '../harm';
import { greatest } from '../util/lists';
import { plainText } from '../util/text';
import type { Context } from './context';
import type { Requester } from './requester';

const MAX_LISTED = 5;
// A job's name can hold an id, so there may be no end of names.
const MAX_COUNTED = 20;
const MAX_NAME_LENGTH = 100;

/** Undefined outside any request or job, and for a request whose route pattern is not known. */
export function triggerOf(context: Context, requester: Requester | undefined): string | undefined {
  if (!requester?.isInRequest) return undefined;
  const name = context.routeOf?.(requester.asyncContext) ?? context.jobNameOf?.(requester.asyncContext);
  return name && plainText(name, MAX_NAME_LENGTH);
}

/** Gives the triggers with the tally added to the one of that name. Past the limit, the cheapest is forgotten. */
export function addToTrigger(
  triggers: readonly Trigger[],
  name: string | undefined,
  { count, totalMs }: Pick<Tally, 'count' | 'totalMs'>,
): readonly Trigger[] {
  if (name === undefined) return triggers;
  const known = triggers.find((each) => each.name === name);
  const isFull = !known && triggers.length === MAX_COUNTED;
  const replaced = isFull ? greatest(triggers, (each) => -each.totalMs) : known;
  const added = { name, count: count + (known?.count ?? 0), totalMs: totalMs + (known?.totalMs ?? 0) };
  return [...triggers.filter((each) => each !== replaced), added];
}

/** The triggers that an event lists, those with most time first. */
export function dearestTriggers(triggers: readonly Trigger[]): Trigger[] {
  return triggers.toSorted((a, b) => b.totalMs - a.totalMs).slice(0, MAX_LISTED);
}
