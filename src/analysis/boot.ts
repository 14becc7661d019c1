// Tells a process's boot and shutdown from the rest of its life, by when the work happened.
import type { Context } from './context';
import type { Requester } from './requester';

export function isShutdown({ milestones: { servingSince, stopping } }: Context, at: number): boolean {
  return servingSince !== undefined && stopping !== undefined && at >= stopping.since && at < stopping.until;
}

/** Undefined when `at` lies in no start-up window: neither the one after `init`, nor one after a `listen`. */
export function endOfBootWindow({ initAt, milestones, settings }: Context, at: number): number | undefined {
  const start = [initAt, ...milestones.listenedAt].findLast((startedAt) => startedAt <= at) ?? initAt;
  const end = Math.max(start, initAt) + settings.startupWindowMs;
  return at < end ? end : undefined;
}

/**
 * Work for a request or a job is never boot. But apps also put a root span around their boot, so a job that has
 * only a span is safe from that once the process serves.
 */
export function canBeBoot(
  { milestones: { servingSince } }: Context,
  requester: Requester,
  at: number,
): boolean {
  if (requester.asyncContext.identity?.isSpan) return servingSince === undefined || at < servingSince;
  return !requester.isInRequest && !requester.isLeftOver;
}

/** Whether work at `at` is by now known to have been boot. */
export function wasBoot(context: Context, at: number): boolean {
  const { servingSince } = context.milestones;
  const windowEndsAt = endOfBootWindow(context, at);
  if (servingSince === undefined) return windowEndsAt !== undefined && context.now() >= windowEndsAt;
  return windowEndsAt !== undefined || at < servingSince;
}

/** Until the process serves, work at `at` may turn out to be part of a slow boot. Gives when it no longer can. */
export function mayBeBootUntil(context: Context, at: number): number {
  const { milestones, settings } = context;
  if (!settings.allow.startup || milestones.servingSince !== undefined) return 0;
  return endOfBootWindow(context, at) ?? at + settings.startupWindowMs;
}
