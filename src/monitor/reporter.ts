import type { Charge } from '../policy/block';
import type { Detection } from '../policy/detection';

/** Which request or job a context belongs to. */
export interface Identity {
  /** The HTTP request. It stays the same in every scope that is opened inside it. */
  readonly request: unknown;
  /** The request's or job's own scope; undefined outside any. */
  readonly job: object | undefined;
  /** Its request is in flight. */
  readonly isAnswering: boolean;
}

/** Where a monitor's detections go. `Context` is what the reporter needs to know of the code that blocked. */
export interface Reporter<Context = unknown> {
  /** Undefined when the running code is not this reporter's concern. Runs in wrappers and probes: it only reads. */
  readContext(): Context | undefined;
  /** Undefined, or left out, where requests get no context of their own. Runs in wrappers and probes. */
  identify?(context: Context): Identity | undefined;
  /** The running code's `Identity.job`. It is asked at the end of every request. */
  currentJob?(): object | undefined;
  /** A copy that later changes by the app do not reach. Runs in wrappers. */
  keepContext?(context: Context): Context;
  /** The request's route pattern, never its raw URL. `patternOf` knows those of some requests. */
  routeOf?(context: Context, patternOf: (request: string) => string | undefined): string | undefined;
  /** `context` is undefined for a block that has no request to be shown with. */
  report(detection: Detection, context: Context | undefined): void;
  /** Sees every detection, throttled or not, without its stack. */
  observe?(detection: Detection): void;
  /** Sees each block that held the loop for long. One at a known site comes early too, before it is judged. */
  observeBlock?(charge: Charge, isJudged: boolean): void;
  /** How the watchdog is to send a hang; undefined when it cannot. Runs in probes. */
  prepareHang?(context: Context | undefined, hasServed: boolean): HangDelivery | undefined;
  /** The debug log. */
  explain?: ((message: string) => void) | undefined;
  /** For tests: it wants each call on its own, none sampled and none merged. */
  exhaustive?: boolean;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  expectsSdkPause?: boolean;
}

/** Cloned to the watchdog thread, where `sender` picks the `HangSender` that gets it. */
export interface HangDelivery {
  sender: string;
}

export interface HangTools {
  route: string | undefined;
  /** For work that keeps the watchdog from waking, which would look like a frozen process. */
  whileBusy<Result>(work: () => Result): Result;
}

/**
 * Runs in the watchdog. Gets a hang ready and returns what sends it. Where that is missing or gives false, the
 * hang is reported in the usual way if it ends.
 */
export type HangSender = (
  detection: Detection,
  delivery: never,
  tools: HangTools,
) => (() => boolean | Promise<boolean>) | undefined;
