import type { HotFunction } from '../stack/blame/blame';
import { isTopLevel } from '../stack/frame';
import type { CallSite } from '../stack/sites/call-site';
import { epochMs, now } from '../util/runtime';
import { formatDuration, plainText } from '../util/text';
import { fixFor } from './fixes';
import type { Level } from './harm';
import type { Finding, OUTSIDE_CAUSES } from './occurrence';
import { STALL_REPEATS } from './recurrence';

export interface Detection {
  kind: 'call' | 'stall' | 'hang';
  /** The event's exception type. A hang has that of the call or stall which it is. */
  type: 'BlockingCall' | 'EventLoopStall';
  /** The event's level: by harm, unless the `level` option is given. */
  level: Level;
  /** One line that says what blocked, where and how long. */
  message: string;
  /** The blocking API. A stall has one when most of it was spent in one built-in. */
  api?: string;
  /** The dependency that blocked. */
  package?: string;
  /** Where in that dependency, as `package/file:line`. */
  packageSite?: string;
  /** Missing for a stall that no sample could see. */
  callSite?: CallSite;
  fingerprint: string[];
  /** The trimmed stack as an `Error` would have it, one frame a line, from the call site outwards. */
  stack: string;
  suggestion: string;
  /** When it was first seen, in milliseconds since the epoch. */
  timestamp: number;
  /** How long the call site held the event loop in one callback. */
  durationMs: number;
  /** How many calls `durationMs` is the sum of; 1 for a stall. */
  calls: number;
  /** Calls or stalls at this call site since the last one reported, this one included. */
  count: number;
  totalMs: number;
  maxMs: number;
  /** `count` and `totalMs` come from a sample of the calls. */
  estimated: boolean;
  /** The other requests that were in flight during the block, or waiting on their sockets. */
  requestsDelayed: number;
  /** The `threadId` of the worker thread that blocked. */
  thread?: number;
  /** The call site is a best guess. */
  approximate: boolean;
  /** For a stall: where its time went. */
  hotFunctions?: HotFunction[];
}

/** What a detection is made from. */
export type Described = Pick<
  Finding,
  'evidence' | 'blame' | 'route' | 'startedAt' | 'durationMs' | 'calls' | 'tally'
> & {
  level: Level;
  isRepeated?: boolean;
  requestsDelayed: number;
  thread: number | undefined;
};

const OUTSIDE_NAMES: Record<keyof typeof OUTSIDE_CAUSES, string> = {
  garbageCollection: 'Garbage collection',
  cpuWait: 'Waiting for a CPU',
};

/** What a stall's title calls the code that stalled. */
function nameOfCode({
  blame: {
    callSite,
    namedCaller,
    frames: [frame],
  },
  route,
}: Described): string {
  const inRoute = route && plainText(route);
  if (!callSite) return inRoute ? `${inRoute}: code that could not be seen` : 'Code that could not be seen';
  if (callSite.function) return callSite.function;
  if (frame && isTopLevel(frame)) return 'Top-level code';
  if (namedCaller) return `${namedCaller} callback`;
  return inRoute ? `${inRoute} handler` : 'Anonymous function';
}

// What and where come first, because issue lists cut titles short.
function messageFor(detection: Omit<Detection, 'message'>, described: Described): string {
  const { kind, api, callSite, durationMs, calls, estimated, requestsDelayed } = detection;
  const { evidence, isRepeated } = described;
  const isCall = evidence.cause === 'call';
  const harm = [
    `${kind === 'hang' ? 'at least ' : ''}${formatDuration(durationMs)}`,
    calls > 1 ? ` in ${estimated ? 'about ' : ''}${calls} calls` : '',
    isRepeated ? `, ${STALL_REPEATS} or more times a minute` : '',
    requestsDelayed > 0 ? `, delaying ${requestsDelayed} request${requestsDelayed === 1 ? '' : 's'}` : '',
  ].join('');
  if (!isCall && evidence.outsideCause)
    return `${OUTSIDE_NAMES[evidence.outsideCause]} held the event loop for ${harm}`;
  const where = callSite ? ` ${detection.approximate ? 'near' : 'at'} ${callSite.file}:${callSite.line}` : '';
  const verb = kind === 'hang' ? 'hung' : isCall ? 'blocked' : 'stalled';
  const builtIn = isCall ? undefined : api;
  // An addon's function is named after its package already.
  const inside = [builtIn, !builtIn?.startsWith(`${detection.package}.`) && detection.package]
    .filter(Boolean)
    .join(' in ');
  const notes = `${inside && ` (in ${inside})`}${callSite?.isUnmapped ? ', in a built file with no source map' : ''}`;
  return `${isCall ? api : nameOfCode(described)}${where} ${verb} for ${harm}${notes}`;
}

export function toDetection(described: Described, stackLines: readonly string[], isHang: boolean): Detection {
  const { evidence, blame } = described;
  const { cause } = evidence;
  const { api, callSite, packages } = blame;
  const called = cause === 'call' ? evidence.api : undefined;
  const detection: Omit<Detection, 'message'> = {
    kind: isHang ? 'hang' : cause,
    type: cause === 'call' ? 'BlockingCall' : 'EventLoopStall',
    level: described.level,
    api,
    package: packages[0] && plainText(packages[0]),
    packageSite: blame.packageSite,
    callSite,
    fingerprint: blame.fingerprint,
    stack: stackLines.map(stackLine).join('\n'),
    suggestion: plainText(
      fixFor({
        cause,
        api,
        apiSuggestion: called?.suggestion,
        isMarked: called?.isMarked ?? false,
        packages,
        hasCallSite: callSite !== undefined,
        sourceLine: callSite?.sourceLine,
      }),
      1000,
    ),
    timestamp: Math.round(epochMs() - (now() - described.startedAt)),
    durationMs: described.durationMs,
    calls: described.calls,
    ...described.tally,
    requestsDelayed: described.requestsDelayed,
    thread: described.thread,
    approximate: blame.approximate ?? false,
    hotFunctions: blame.hotFunctions,
  };
  return { message: messageFor(detection, described), ...detection };
}

/** A frame's text as it stands in `Detection.stack`. */
export function stackLine(text: string): string {
  return plainText(text, 1024);
}
