import type { Detection } from './detection';
import type { Level } from './harm';

/** Every field that a rule has must match. */
export interface IgnoreRule {
  /** Such as `'fs.readFileSync'`. */
  api?: string | RegExp;
  /** A dependency between the blocking and the call site. */
  package?: string | RegExp;
  /** The call site's file, or a folder that it is in. */
  file?: string | RegExp;
  /** The function that holds the call site. */
  function?: string | RegExp;
}

/** The rules that keep harmless blocking quiet. Each is `true` by default. */
export interface Allow {
  /** Work outside a request while the process boots: for `startupWindowMs` after `init` or a `listen`. */
  startup?: boolean;
  /** Work outside a request while a server shuts down. */
  shutdown?: boolean;
  /** The module loader's reads and imported modules' top-level code, unless that holds a request for 1 s. */
  moduleLoading?: boolean;
  /** Writes to stdout and stderr that end before the stall threshold. */
  stdio?: boolean;
  /** A dependency's calls under 10 ms, until they come again. */
  dependencyOneOffs?: boolean;
  /** A server's own calls under 10 ms outside a request, until they come again. */
  backgroundOneOffs?: boolean;
  /** `crypto.randomFillSync` under 10 ms, which is how ID generators refill their pools. */
  randomIds?: boolean;
  /** Calls that one change would fix, such as an open, a read and a close, are one issue. */
  sameCause?: boolean;
}

export interface BlockingDetectionOptions {
  /** One level for all events. Default: for calls, `'info'` under 1 ms and `'warning'` under 10 ms; else `'error'`. */
  level?: Level;
  /** Shorter calls are not reported. Default: `0`. */
  minDurationMs?: number;
  /** A longer stall is reported; `false` starts no watchdog thread. Default: `200`. */
  stallThresholdMs?: number | false;
  /**
   * A function that holds the loop this long five times in a minute is a stall, as is a shorter one that adds up
   * to seconds in a minute; `false` for neither.
   * Default: `80`, or `false` when `stallThresholdMs` is given.
   */
  repeatedStallMs?: number | false;
  /** A block still running by then is sent from the watchdog; `false` for never. Default: `5000`. */
  hangThresholdMs?: number | false;
  /** Send a hang early even where that takes it past `beforeSend` and other filters. Default: `false`. */
  unfilteredHangs?: boolean;
  /** Report tasks and DNS lookups that fill libuv's thread pool, so that other work waits. Default: `true`. */
  threadPool?: boolean;
  /** The wait after a call site's event, which doubles up to an hour (a day for `info`); `0` for none. Default: `60000`. */
  cooldownMs?: number;
  /** Harmful blocks and new call sites go first; `0` means no events. Default: `100`. */
  maxEventsPerHour?: number;
  /** Detections that match any rule are not reported. Default: `[]`. */
  ignore?: readonly IgnoreRule[];
  allow?: Allow;
  /** How long boot may last, after `init` and after a `listen`. Default: `10000`. */
  startupWindowMs?: number;
  /** What call sites are relative to. Default: the nearest package.json above the entry script. */
  appRoot?: string;
  /** Also watch a worker thread that runs `Sentry.init` itself. Default: `false`. */
  workerThreads?: boolean;
  /** With tracing on, show blocks in their own request's trace and in those that they delayed. Default: `true`. */
  spans?: boolean;
  /** Send each call site's time blocked and requests delayed as metrics. Default: `false`. */
  metrics?: boolean;
  /** Attach a `.cpuprofile` of its samples to each stall's event. Default: `false`. */
  profiles?: boolean;
  /** Called with each detection that passes the throttle. */
  onDetection?: (detection: Detection) => unknown;
}

type WithoutDefault = 'level' | 'appRoot' | 'onDetection';

/** The options with their defaults filled in. */
export type Settings = Required<Omit<BlockingDetectionOptions, 'allow' | WithoutDefault>> &
  Pick<BlockingDetectionOptions, WithoutDefault> & { allow: Required<Allow> };

export const DEFAULT_STALL_THRESHOLD_MS = 200;

/** The shortest hold of the loop that can count towards a stall. */
export function shortestStallMs({ stallThresholdMs, repeatedStallMs }: Settings): number {
  return stallThresholdMs ? Math.min(stallThresholdMs, repeatedStallMs || Infinity) : Infinity;
}

/** A write to stdout or stderr that takes longer than this is waiting for a full pipe. */
export function quietStdioMs({ stallThresholdMs }: Settings): number {
  return stallThresholdMs || DEFAULT_STALL_THRESHOLD_MS;
}
