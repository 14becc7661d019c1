import type { Impact, Level, Trigger } from './harm';
import type { AppFunction, HotFunction } from './stack/site';
import type { CallSite } from './stack/sites/call-site';

export interface Detection {
  kind: 'call' | 'stall' | 'hang' | 'pool';
  /** The event's exception type. A hang has that of the call or stall which it is. */
  type: 'BlockingCall' | 'EventLoopStall' | 'ThreadPoolStarvation';
  /** The event's level: by harm, unless the `level` option is given. */
  level: Level;
  /** How much a fix would gain, by `loopShare` and `maxMs`. */
  impact: Impact;
  /** The title: one line that says what blocked, where, how long and who waited. */
  message: string;
  /** The line under the title, where there is more to say. */
  details?: string | undefined;
  /** The blocking API. A stall has one when most of it was spent in one built-in. */
  api?: string;
  /** The dependency that blocked. */
  package?: string;
  /** Where in that dependency, as `package/file:line`. */
  packageSite?: string;
  /** Missing for a stall that no sample could see. */
  callSite?: CallSite;
  fingerprint: string[];
  /** A short hash of the fingerprint, which spans and metrics carry too. */
  id: string;
  /** The trimmed stack as an `Error` would have it, one frame a line, from the call site outwards. */
  stack: string;
  suggestion: string;
  /** When it was first seen, in milliseconds since the epoch. */
  timestamp: number;
  /** How long the call site held the event loop in one callback or turn. For the pool: the longest wait. */
  durationMs: number;
  /** The whole time for which that callback or turn held the loop, with other code, collections and waits. */
  heldMs: number;
  /** How many calls `durationMs` is the sum of; 1 for a stall. */
  calls: number;
  /** How many callbacks `durationMs` is the sum of; more than 1 for a burst. */
  callbacks: number;
  /** Calls or stalls at this call site since the last one reported, this one included. */
  count: number;
  totalMs: number;
  maxMs: number;
  /** `totalMs` as a share of the time since the site's last event, or of a minute if that is longer. From 0 to 1. */
  loopShare: number;
  /** The five routes or jobs that had most of `totalMs`, where their names are known. */
  triggeredBy: Trigger[];
  /** `count` and `totalMs` come from a sample of the calls. */
  estimated: boolean;
  /** It tells of no new block, and carries the totals of a site that has gone quiet or whose client is closing. */
  summary: boolean;
  /** The other requests whose response had not begun, with those that were waiting on their sockets. */
  requestsDelayed: number;
  /** For code that a request left behind: that request's route pattern. */
  startedIn?: string;
  /** The `threadId` of the worker thread that blocked. */
  thread?: number;
  /** The call site is a best guess. */
  approximate: boolean;
  /** For a stall: the functions with most self time, and the app's functions beneath the site with most in all. */
  hotFunctions?: HotFunction[];
  appFunctions?: AppFunction[];
}
