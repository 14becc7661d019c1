import type { Setup } from '../analysis/context';
import type { Finding } from '../analysis/finding';
import type { Detection } from '../detection';
import type { ContextReader } from '../recording/probe/readers';

/** Where a subscription's detections go. `Handle` is what its reader takes from the code that blocked. */
export interface Reporter<Handle = unknown> {
  reader: ContextReader<Handle>;
  /** The running code's `Identity.job`. It is asked at the end of every request. */
  currentJob?(): object | undefined;
  /** The request's route pattern, never its raw URL. `patternOf` knows those of some requests. */
  routeOf?(
    handle: Handle,
    patternOf: (request: string) => string | undefined,
    job: object | undefined,
  ): string | undefined;
  /** The name of a job that is no HTTP request. */
  jobNameOf?(handle: Handle): string | undefined;
  /** `handle` is undefined for a detection that has no request to be shown with. `profile` is a `.cpuprofile`. */
  report(detection: Detection, handle: Handle | undefined, profile?: string): void;
  /** Why a finding that has passed the rules is still none of this reporter's concern, if it is not. */
  reasonToSkip?(finding: Finding, setup: Setup): string | undefined;
  /** Sees every detection, throttled or not, without its stack. */
  observe?(detection: Detection, finding: Finding): void;
  /**
   * Sees the findings that held the loop for long in these callbacks. Those at known sites come early too, before
   * they are final. Each list takes the place of any earlier one for the same callbacks.
   */
  observeLong?(
    findings: readonly Finding[],
    callbackIds: readonly number[],
    state: { isFinal: boolean },
  ): void;
  /** How the watchdog is to send a hang. Left out where it cannot. */
  hangDelivery?: HangDelivery | undefined;
  /** Called every second. */
  runMaintenance?(): void;
  /** The process has nothing left to do. Returns whether that has given it work again. */
  onOutOfWork?(): boolean;
  /** The debug log. */
  explain?: ((message: string) => void) | undefined;
  /** Set by the test helpers and `check`, which want no call sampled. */
  exhaustive?: boolean;
  /**
   * Set by `check`, which needs the same call sites from every run. So no calls are joined by how long they took,
   * and each callback is analysed by itself as it ends, before a test runner can end the thread.
   * Its `report` must be synchronous.
   */
  repeatable?: boolean;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  expectsSdkPause?: boolean;
}

/** Plain data that is cloned to the watchdog thread, where `sender` picks the `HangSender` that gets it. */
export interface HangDelivery {
  sender: string;
}

/** What a probe hands to the watchdog with a hang, unread. It is plain data. */
export interface HangPlan {
  setup: Setup;
  delivery: HangDelivery;
}

export interface HangTools {
  /** What the reporter's reader described: the stuck code's context, and the reporter itself. */
  context: unknown;
  reporter: unknown;
  isInRequest: boolean;
  isLeftOver: boolean;
  /** It is no script that someone has just started, so no one sits and sees that it is stuck. */
  isUnattended: boolean;
  /** False when the detection may have another line and fingerprint than it will get once it ends. */
  isPlaceKnown: boolean;
  /** Runs work that keeps the watchdog from waking, so that its lateness is not taken for a frozen process. */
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
