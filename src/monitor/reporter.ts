import type { Detection } from '../policy/detection';
import type { HangDelivery } from '../detectors/hangs/notice';

/** Where a monitor's detections go. `Context` is what the reporter needs to know of the code that blocked. */
export interface Reporter<Context = unknown> {
  /** Undefined when the running code is not this reporter's concern. Runs in probes, so it only reads. */
  readContext(): Context | undefined;
  /** A copy that later changes by the app do not reach. */
  keepContext?(context: Context): Context;
  /** What tells one request from another. */
  requestOf?(context: Context): unknown;
  report(detection: Detection, context: Context): void;
  /** Sees every detection, throttled or not, without its stack. */
  observe?(detection: Detection): void;
  /** How the watchdog is to send a hang; undefined when it cannot. */
  prepareHang?(context: Context, stackLines: readonly string[], canReview: boolean): HangDelivery | undefined;
  /** The debug log. */
  explain?: ((message: string) => void) | undefined;
  /** Wants each call on its own: none sampled, none merged. */
  exhaustive?: boolean;
}
