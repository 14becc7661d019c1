// All that the analysis works with, besides the turn that it is given.
import type { AsyncContext } from '../recording/probe/snapshot';
import type { Milestones } from '../recording/turn';
import type { Settings } from '../settings';
import type { FrameTexts } from '../stack/capture/frame-texts';
import { CallSites } from '../stack/sites/call-site';
import { DebugLog } from './debug-log';
import { type EventHistory, SiteRecords } from './site-records';

/** The part that is plain data, so that the watchdog can be given a copy and run the same analysis for a hang. */
export interface Setup {
  /** Several subscribers can get the same turn, and each analyses only the code that is its concern. */
  readonly subscriberId: number;
  readonly settings: Settings;
  readonly appRoot: string;
  readonly entryScript: string | undefined;
  readonly initAt: number;
  /** Set by the test helpers and `check`, which fail on anything that could be an issue. */
  readonly isStrict: boolean;
  /** Set by `check`. A call site must then not depend on how long other code took, or on what shared its turn. */
  readonly isRepeatable: boolean;
  /** The SDK is about to enable V8's debugger, which holds the loop once. */
  readonly expectsSdkPause: boolean;
  /** These two change in place, so that the copy which goes with a hang is up to date. */
  readonly milestones: Milestones;
  readonly history: EventHistory;
}

/** The analysis has no clock and no I/O of its own, and is given these. */
export interface Environment {
  readonly now: () => number;
  /** The route pattern of the request that the code ran in. Never a raw URL. */
  readonly routeOf?: (asyncContext: AsyncContext) => string | undefined;
  /** The name of the job that the code ran in, where that is no HTTP request. */
  readonly jobNameOf?: (asyncContext: AsyncContext) => string | undefined;
  readonly explain?: ((message: string) => void) | undefined;
  readonly frameTexts?: FrameTexts;
  /** The turn is still running, and the watchdog is about to send it. */
  readonly isHang?: boolean;
}

export interface Context extends Setup, Environment {
  /** Reads call sites from the source files. */
  readonly callSites: CallSites;
  readonly records: SiteRecords;
  readonly log: DebugLog;
  /** The rule `sdkPause` sets this. */
  hasSeenSdkPause: boolean;
}

export function createContext(setup: Setup, environment: Environment): Context {
  const log = new DebugLog(environment.explain);
  return {
    ...setup,
    ...environment,
    callSites: new CallSites(setup.appRoot, log.say, environment.frameTexts),
    records: new SiteRecords(log.say),
    log,
    hasSeenSdkPause: false,
  };
}
