import type { Frame } from './frame';
import type { CallSite } from './sites/call-site';
import type { Origin } from './sites/origin';

export interface HotFunction {
  function: string;
  file: string;
  line: number;
  /** Its part of the stall's time, from 0 to 1. */
  share: number;
}

/** A function of the app's beneath a stall's site. Its `share` includes all that it called. */
export interface AppFunction extends HotFunction {
  /** The library that most of its time went on. */
  package?: string | undefined;
}

/** What a finding is charged to: a call site, and what the stack says of the work beneath it. */
export interface Site {
  readonly fingerprint: string[];
  /** Missing when no frame showed who it was. */
  readonly callSite?: CallSite;
  /** The call site's whole path, and whose code it is. */
  readonly origin?: Origin;
  /** From the call site outwards. */
  readonly frames: readonly Frame[];
  /** For a call: the call site is in a dependency, since no frame of the app's is to blame. */
  readonly isInDependency?: boolean;
  /** The dependencies between the blocking and the call site, innermost first. */
  readonly packages: readonly string[];
  /** Where the innermost of them blocked. */
  readonly packageSite?: string;
  readonly api?: string;
  /** The dependency that the app called, or the one that the call site is in. */
  readonly calledPackage?: string | undefined;
  /** The dependency's function that the app called. */
  readonly calledFunction?: string | undefined;
  /** The call site is in a bundle with no source map, so its name and line are not the author's. */
  readonly isInBundle?: boolean;
  readonly approximate?: boolean;
  /** For a call: a stack formatter made it, so it cannot be made asynchronous. */
  readonly isInFormatter?: boolean;
  /** For a stall in Node's own code: which module, such as `streams`. */
  readonly nodeModule?: string | undefined;
  /** For a stall in a stream whose source never waits. */
  readonly isFedFromMemory?: boolean;
  /** For a stall in an anonymous function: the nearest of the app's callers that has a name. */
  readonly namedCaller?: string | undefined;
  readonly hotFunctions?: HotFunction[];
  readonly appFunctions?: AppFunction[];
}

/** Code that is never to blame. */
export type Blameless = 'sdk' | 'test-runner';
