import type { Blame, HotFunction } from '../stack/blame/blame';
import type { CallSite } from '../stack/sites/call-site';
import { epochMs, now } from '../util/runtime';
import { formatDuration, plainText } from '../util/text';
import type { Occurrence, Tally } from '../monitor/occurrence';

export interface Detection {
  kind: 'call' | 'stall' | 'hang';
  /** The event's exception type. A hang has that of the call or stall which it is. */
  type: 'BlockingCall' | 'EventLoopStall';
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
  durationMs: number;
  /** Detections at this call site since the last one reported, this one included. */
  count: number;
  totalMs: number;
  maxMs: number;
  /** `count` and `totalMs` come from a sample of the calls. */
  estimated: boolean;
  /** The call site is a best guess. */
  approximate: boolean;
  /** For a stall: where its time went. */
  hotFunctions?: HotFunction[];
}

const STALL_SUGGESTIONS: readonly (readonly [RegExp, string])[] = [
  [/^JSON\./, 'Limit the size of the data, or process it as a stream or in a worker thread.'],
  [/^(structuredClone|v8\.)/, 'Copy less data at a time, or share it instead of copying it.'],
  [/^RegExp\./, 'Limit the length of the input, and rewrite the pattern so that it cannot backtrack.'],
  [/Sync$/, 'Use the asynchronous form of this call.'],
];
const DEPENDENCY_SUGGESTION = "Use the package's asynchronous API, or cache the result.";
const STALL_SUGGESTION = 'Move this work to a worker thread, or split it up with await setImmediate().';
const UNSEEN_SUGGESTION = 'Look for a native call that ends a callback, and name it with markAsBlocking().';

function suggestionFor({ evidence }: Pick<Occurrence, 'evidence'>, blame: Blame): string {
  if (evidence.cause === 'call')
    return blame.packages.length > 0 ? DEPENDENCY_SUGGESTION : evidence.api.suggestion;
  if (!blame.callSite) return UNSEEN_SUGGESTION;
  return STALL_SUGGESTIONS.find(([api]) => api.test(blame.api ?? ''))?.[1] ?? STALL_SUGGESTION;
}

// What and where come first, because issue lists cut titles short.
function messageFor(detection: Omit<Detection, 'message'>): string {
  const { kind, type, api, callSite, durationMs } = detection;
  const isCall = type === 'BlockingCall';
  const what = isCall ? api : callSite ? (callSite.function ?? 'Code') : 'Code that could not be seen';
  const where = callSite ? ` ${detection.approximate ? 'near' : 'at'} ${callSite.file}:${callSite.line}` : '';
  const inside = [isCall ? undefined : api, detection.package].filter(Boolean).join(' in ');
  const verb = kind === 'hang' ? 'hung' : isCall ? 'blocked' : 'stalled';
  const length = `${kind === 'hang' ? 'at least ' : ''}${formatDuration(durationMs)}`;
  return `${what}${where} ${verb} for ${length}${inside && ` (in ${inside})`}`;
}

export function toDetection(
  occurrence: Pick<Occurrence, 'evidence' | 'startedAt' | 'durationMs'>,
  { blame, tally }: { blame: Blame; tally: Tally },
  stackLines: readonly string[],
  isHang: boolean,
): Detection {
  const { cause } = occurrence.evidence;
  const [name] = blame.packages;
  const detection: Omit<Detection, 'message'> = {
    kind: isHang ? 'hang' : cause,
    type: cause === 'call' ? 'BlockingCall' : 'EventLoopStall',
    api: blame.api,
    package: name && plainText(name),
    packageSite: blame.packageSite,
    callSite: blame.callSite,
    fingerprint: blame.fingerprint,
    stack: stackLines.map(stackLine).join('\n'),
    suggestion: suggestionFor(occurrence, blame),
    timestamp: Math.round(epochMs() - (now() - occurrence.startedAt)),
    durationMs: occurrence.durationMs,
    ...tally,
    approximate: blame.approximate ?? false,
    hotFunctions: blame.hotFunctions,
  };
  return { message: messageFor(detection), ...detection };
}

/** A frame's text as it stands in `Detection.stack`. */
export function stackLine(text: string): string {
  return plainText(text, 1024);
}
