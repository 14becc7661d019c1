// What the command and the Node processes that it starts have agreed on.
import type { BlockingDetectionOptions } from '../settings';

export type CommandName = 'run' | 'check';

/** The value of `ASSIGNMENT_VARIABLE`, as JSON. */
export interface Assignment {
  name: CommandName;
  /** Where each watched thread puts its results. */
  folder: string;
}

export const ASSIGNMENT_VARIABLE = 'BLOCKING_DETECTION_INTERNAL_ASSIGNMENT';

/** The command makes this file in the folder when it gets a signal, so that each process saves its results. */
export const ENDING_FILE = 'ending';
export const ENDING_POLL_MS = 100;

/** `check` leaves out each rule and each kind of detection that depends on when, or how often, code ran. */
export const CHECK_OPTIONS: BlockingDetectionOptions = {
  allow: { startup: false, shutdown: false, backgroundOneOffs: false, dependencyOneOffs: false },
  repeatedStallMs: false,
  hangThresholdMs: false,
  threadPool: false,
  // Some runners put tests in worker threads.
  workerThreads: true,
};
