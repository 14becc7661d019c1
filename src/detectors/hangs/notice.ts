// What the watched thread tells the watchdog of a block that may become a hang.
import type { HangDelivery } from '../../monitor/reporter';
import type { Described } from '../../policy/detection';
import type { Evidence, Occurrence } from '../../policy/occurrence';
import type { Settings } from '../../policy/settings';

/** Shared with the watchdog, so that exactly one of the two threads reports a hang. */
export type HangClaim = Int32Array;
export const CLAIM = { running: 0, sending: 1, sent: 2, released: 3 } as const;

/** All that the watchdog needs to report a block while the blocked thread cannot. */
export interface HangNotice {
  monitorId: number;
  claim: HangClaim;
  evidence: Evidence;
  elapsedMs: number;
  /** How much longer it may run before it is a hang. */
  remainingMs: number;
  rules: Pick<Settings, 'ignore' | 'cooldownMs' | 'maxEventsPerHour'> & {
    appRoot: string;
    joinsLoggers: boolean;
  };
  facts: Pick<Described, 'level' | 'requestsDelayed' | 'route' | 'thread'>;
  parcel: HangDelivery['parcel'];
}

export type PostHang = (notice: HangNotice, review: HangDelivery['review']) => void;

export function newClaim(): HangClaim {
  return new Int32Array(new SharedArrayBuffer(4));
}

/** Ends the watchdog's chance to send. If the watchdog was first, gives a way to ask how that went. */
export function release(claim: HangClaim): Occurrence['wasSentEarly'] {
  const state = Atomics.compareExchange(claim, 0, CLAIM.running, CLAIM.released);
  if (state !== CLAIM.sending && state !== CLAIM.sent) return undefined;
  return () => {
    const outcome = Atomics.load(claim, 0);
    return outcome === CLAIM.sending ? undefined : outcome === CLAIM.sent;
  };
}
