import type { Frame } from '../frame';

/** One look at a held event loop. */
export interface StackSample {
  frames: readonly Frame[];
  /** The time since the sample before, which this one stands for. */
  weightMs: number;
  /** The probe had to wait for something that cannot be interrupted, and shows what ran next. */
  isLate: boolean;
  /** The wrapped API that the sample was taken in. */
  api?: string;
  /** Its package, where it is an addon's function. */
  apiPackage?: string;
}
