import type { Detection } from '../policy/detection';

/** Where a monitor's detections go. `Context` is what the reporter needs to know of the code that blocked. */
export interface Reporter<Context = unknown> {
  /** Undefined when the running code is not this reporter's concern. Runs in wrappers and probes: it only reads. */
  readContext(): Context | undefined;
  /** A copy that later changes by the app do not reach. Runs in wrappers. */
  keepContext?(context: Context): Context;
  /** What tells one request from another. */
  requestOf?(context: Context): unknown;
  /** Whether the context is a request's own. Undefined, or left out, where requests get none. */
  isInRequest?(context: Context): boolean | undefined;
  /** For a request's own context: whether that request is still in flight. Runs in wrappers and probes. */
  isAnswering?(context: Context): boolean;
  /** The request's route pattern, never its raw URL. `patternOf` knows those of some requests. */
  routeOf?(context: Context, patternOf: (request: string) => string | undefined): string | undefined;
  report(detection: Detection, context: Context): void;
  /** Sees every detection, throttled or not, without its stack. */
  observe?(detection: Detection): void;
  /** The same, for those that are at level `error` by harm. */
  observeBlock?(detection: Detection, block: Block, context: Context): void;
  /** How the watchdog is to send a hang; undefined when it cannot. `canReview` is false if no probe can land. */
  prepareHang?(context: Context, stackLines: readonly string[], canReview: boolean): HangDelivery | undefined;
  /** The debug log. */
  explain?: ((message: string) => void) | undefined;
  /** For tests: it wants each call on its own, none sampled and none merged. */
  exhaustive?: boolean;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  expectsSdkPause?: boolean;
}

/** When a block held the loop, on the clock of `now()`. */
export interface Block {
  beganAt: number;
  endedAt: number;
  /** A request that came in by then had been waiting on its socket. */
  readUntil: number;
}

export interface HangDelivery {
  /** Cloned to the watchdog thread, where `sender` picks the `HangSender` that gets it. */
  parcel: { sender: string };
  /** Run on the stuck thread, by a probe, when the sender asks. */
  review?: ((draft: unknown) => unknown) | undefined;
}

export interface HangTools {
  /** The stuck thread's answer, or undefined when none came. */
  review(draft: unknown): Promise<unknown>;
  /** For work that keeps the watchdog from waking, which would look like a frozen process. */
  whileBusy<Result>(work: () => Result): Result;
}

/** Runs in the watchdog. Gets a hang ready and returns what sends it, or nothing to leave it until it ends. */
export type HangSender = (
  detection: Detection,
  parcel: never,
  tools: HangTools,
) => Promise<(() => Promise<boolean>) | undefined>;
