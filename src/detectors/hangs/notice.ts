// What the watched thread tells the watchdog of a block that may become a hang.
import type { HangDelivery } from '../../monitor/reporter';
import type { Evidence, Requester } from '../../policy/block';
import type { Settings } from '../../policy/settings';

/** Shared with the watchdog, so that exactly one of the two threads reports a hang. */
export type HangClaim = Int32Array;
export const CLAIM = { running: 0, sending: 1, sent: 2, released: 3 } as const;

/** All that the watchdog needs to report a block while the blocked thread cannot. */
export interface HangNotice {
  monitorId: number;
  claim: HangClaim;
  evidence: Evidence;
  requester: Requester;
  /** On the watched thread's clock. */
  postedAt: number;
  elapsedMs: number;
  /** How much longer it may run before it is a hang. */
  remainingMs: number;
  rules: Pick<Settings, 'ignore' | 'cooldownMs' | 'maxEventsPerHour' | 'level'> & {
    appRoot: string;
    joinsLoggers: boolean;
  };
  delivery: HangDelivery;
}

export function newClaim(): HangClaim {
  return new Int32Array(new SharedArrayBuffer(4));
}

/** Ends the watchdog's chance to send. Gives a way to ask whether it did: undefined while it is at it. */
export function release(claim: HangClaim): () => boolean | undefined {
  Atomics.compareExchange(claim, 0, CLAIM.running, CLAIM.released);
  return () => {
    const outcome = Atomics.load(claim, 0);
    return outcome === CLAIM.sending ? undefined : outcome === CLAIM.sent;
  };
}
