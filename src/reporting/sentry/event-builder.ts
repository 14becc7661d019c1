import type { ErrorEvent, StackFrame } from '@sentry/core';
import type { Detection } from '../../detection';
import type { Trigger } from '../../harm';
import type { AppFunction, HotFunction } from '../../stack/site';
import { formatDuration, plainText } from '../../util/text';

// As many as the SDK keeps of an error's stack.
const MAX_EVENT_FRAMES = 50;
const HOT_FUNCTIONS_IN_VALUE = 3;
const LEAST_HOT_SHARE = 0.01;

const round = (durationMs: number): number => Math.round(durationMs * 1000) / 1000;

function withoutGaps<Value>(fields: Record<string, Value | undefined>): Record<string, Value> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Record<
    string,
    Value
  >;
}

const shareOf = (hot: HotFunction): string => `${Math.round(hot.share * 100)}% ${hot.function}`;

const withPlace = (hot: AppFunction): string =>
  `${shareOf(hot)} (${hot.file}:${hot.line}${hot.package ? `, in ${hot.package}` : ''})`;
const describeTrigger = ({ name, count, totalMs }: Trigger): string =>
  `${name} (${count}×, ${formatDuration(totalMs)})`;

/** Issue lists show the first line, and an issue's page all of them. */
function describe(detection: Detection): string {
  const { message, suggestion, callSite, triggeredBy, hotFunctions = [], appFunctions = [] } = detection;
  const hottest = hotFunctions
    .slice(0, HOT_FUNCTIONS_IN_VALUE)
    .filter(({ share }) => share >= LEAST_HOT_SHARE);
  const isNamed = (hot: HotFunction): boolean =>
    [callSite, ...appFunctions].some(
      (named) => hot.file === named?.file && hot.function === (named.function ?? '<anonymous>'),
    );
  const lines = [
    message,
    detection.details,
    `Fix: ${suggestion}`,
    appFunctions.length > 0 && `Beneath it: ${appFunctions.map(withPlace).join(', ')}`,
    !hottest.every(isNamed) && `Hottest: ${hottest.map(withPlace).join(', ')}`,
    // The context has these too, but Sentry's default scrubbing blanks a route such as `/auth/login` there.
    triggeredBy.length > 1 && `Triggered by: ${triggeredBy.map(describeTrigger).join(', ')}`,
  ];
  return lines.filter(Boolean).join('\n');
}

/** `parseLine` is the client's own stack parser, so that frames match debug ids and uploaded source maps. */
export function buildEvent(
  detection: Detection,
  parseLine: (line: string) => readonly StackFrame[],
): ErrorEvent {
  const frames = detection.stack.split('\n').slice(0, MAX_EVENT_FRAMES).flatMap(parseLine).reverse();
  return {
    type: undefined,
    level: detection.level,
    timestamp: detection.timestamp / 1000,
    fingerprint: detection.fingerprint,
    exception: {
      values: [
        {
          type: detection.type,
          value: describe(detection),
          mechanism: { type: 'auto.node.blocking_detection', handled: true },
          ...(frames.length > 0 && { stacktrace: { frames } }),
        },
      ],
    },
    tags: withoutGaps({
      'blocking.kind': detection.kind,
      'blocking.impact': detection.impact,
      'blocking.id': detection.id,
      'blocking.api': detection.api,
      'blocking.package': detection.package,
      'blocking.thread': detection.thread?.toString(),
      // The fix is a tag too, because some dashboards cut the value short and show contexts on another tab.
      'blocking.fix': plainText(detection.suggestion),
    }),
    contexts: {
      blocking: withoutGaps<unknown>({
        duration_ms: round(detection.durationMs),
        held_ms: detection.kind === 'pool' ? undefined : round(detection.heldMs),
        callbacks: detection.type === 'EventLoopStall' ? detection.callbacks : undefined,
        calls: detection.calls > 1 ? detection.calls : undefined,
        count: detection.count,
        total_ms: round(detection.totalMs),
        max_ms: round(detection.maxMs),
        loop_share: Number(detection.loopShare.toPrecision(3)),
        // A hang is sent while the requests that it delays are still on their sockets.
        requests_delayed:
          detection.kind === 'hang' || detection.summary ? undefined : detection.requestsDelayed,
        triggered_by:
          detection.triggeredBy.length > 0 ? detection.triggeredBy.map(describeTrigger) : undefined,
        started_in: detection.startedIn,
        summary: detection.summary || undefined,
        estimated: detection.estimated,
        approximate: detection.approximate,
        suggestion: detection.suggestion,
        package_site: detection.packageSite,
        // Text, since the SDK flattens objects at this depth. No paths: Sentry's default scrubbing blanks a
        // context value that holds a word such as `auth`, but leaves the exception's value alone.
        hot_functions: detection.hotFunctions?.map(shareOf),
        app_functions: detection.appFunctions?.length ? detection.appFunctions.map(shareOf) : undefined,
      }),
    },
  };
}
