import type { Charge } from '../policy/block';
import type { Detection } from '../detection';
import type { ContextReader } from '../recording/probe/readers';

/** Where a monitor's detections go. `Context` is what the reporter needs to know of the code that blocked. */
export interface Reporter<Context = unknown> {
  reader: ContextReader<Context>;
  /** The running code's `Identity.job`. It is asked at the end of every request. */
  currentJob?(): object | undefined;
  /** The request's route pattern, never its raw URL. `patternOf` knows those of some requests. */
  routeOf?(
    context: Context,
    patternOf: (request: string) => string | undefined,
    job: object | undefined,
  ): string | undefined;
  /** `context` is undefined for a block that has no request to be shown with. */
  report(detection: Detection, context: Context | undefined): void;
  /** Sees every detection, throttled or not, without its stack. */
  observe?(detection: Detection): void;
  /** Sees each block that held the loop for long. One at a known site comes early too, before it is judged. */
  observeBlock?(charge: Charge, isJudged: boolean): void;
  /** How the watchdog is to send a hang. Left out where it cannot. */
  hangDelivery?: HangDelivery | undefined;
  /** The process has nothing left to do. Returns whether that has given it work again. */
  onOutOfWork?(): boolean;
  /** The debug log. */
  explain?: ((message: string) => void) | undefined;
  /** For tests: it wants each call on its own, none sampled and none merged. */
  exhaustive?: boolean;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  expectsSdkPause?: boolean;
}

/** Plain data that is cloned to the watchdog thread, where `sender` picks the `HangSender` that gets it. */
export interface HangDelivery {
  sender: string;
}

export interface HangTools {
  /** What the reporter's reader described: the stuck code's context, and the reporter itself. */
  context: unknown;
  reporter: unknown;
  isInRequest: boolean;
  isLeftOver: boolean;
  /** The thread is a server's or a worker, so no one sits and sees that it is stuck. */
  isUnattended: boolean;
  /** False when the detection may have another line and fingerprint than it will get once it ends. */
  isPlaceKnown: boolean;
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
