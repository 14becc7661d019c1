// What the rest of the package keeps up to date about the running thread, for probes and wrappers to read.
import { AsyncLocalStorage } from 'node:async_hooks';
import { storeOf } from './built-ins';
import type { ContextReader } from './readers';

/** Why blocking does not count here: the app said so, or it is this package's or the SDK's own work. */
export type SuppressedBy = 'app' | 'self';

/** Only `Suppression` writes this. */
export class SuppressionState {
  readonly storage = new AsyncLocalStorage<SuppressedBy | undefined>();
  isStorageInUse = false;
  isInOwnStep = false;
  isOutOfWork = false;
  /** A probe cannot land in native code and may miss the whole of a suppressed step, so those are timed. */
  endedUncountedMs = 0;
  /** 0 while no such step runs. */
  uncountedSince = 0;
  /** Another release's suppression, whose `current` reads only its own fields and async store, as this one does. */
  ofOtherRelease: { current(): SuppressedBy | undefined; dropInherited(): void } | undefined;

  current(): SuppressedBy | undefined {
    if (this.isInOwnStep || this.isOutOfWork) return 'self';
    return (this.isStorageInUse ? storeOf(this.storage) : undefined) ?? this.ofOtherRelease?.current();
  }

  /** All the time up to `at` that went on suppressed steps and idle waits. */
  uncountedMs(at: number): number {
    return this.endedUncountedMs + (this.uncountedSince ? at - this.uncountedSince : 0);
  }
}

/** Only `Requests` writes this. */
export interface RequestsState {
  /** The open requests whose response has not begun, and the rest. Only their number is read. */
  readonly waiting: readonly unknown[];
  readonly answering: readonly unknown[];
  /** By each request's own scope. */
  readonly ended: WeakMap<object, { at: number }>;
  started: number;
  /** Holds the HTTP/2 request that the running code belongs to, since most versions of the SDK give it no scope. */
  readonly http2Request: AsyncLocalStorage<{ isOpen: boolean }>;
}

/** Tells `Callbacks` to watch for the end of the running callback. */
export class CallbackEndSignal {
  /** Resolves a promise that was made earlier, since a probe may not touch Node's queues. */
  resolve: (() => void) | undefined;

  send(): void {
    this.resolve?.();
    this.resolve = undefined;
  }
}

/** Shared with the watchdog, so that exactly one of the two threads reports a hang. It holds one of `CLAIM`. */
export type HangClaim = Int32Array;
export const CLAIM = { offered: 0, accepted: 1, sending: 2, sent: 3, released: 4 } as const;

/** What a probe needs in order to offer one subscriber's hangs to the watchdog. */
export interface HangWatch {
  readonly thresholdMs: number;
  /** Plain data that was prepared between callbacks. It goes to the watchdog unread. */
  readonly plan: object;
  /** Set while the running call or callback is with the watchdog. */
  readonly claims: { call?: HangClaim; stall?: HangClaim };
}

/** The part of a subscriber that probes and wrappers use. */
export interface SubscriberState {
  readonly id: number;
  readonly reader: ContextReader;
  /** Undefined for a subscriber that sends no hang early. */
  readonly hangs: HangWatch | undefined;
}

export interface ThreadState {
  readonly suppression: SuppressionState;
  readonly requests: RequestsState;
  readonly callbackEnd: CallbackEndSignal;
  /** Only `Subscribers` writes this. */
  subscribers: readonly SubscriberState[];
}
