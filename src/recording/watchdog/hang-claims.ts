import type { EarlySends } from '../turn';
import { CLAIM, type HangClaim, type Watcher } from '../probe/thread-state';

/** Ends the watchdog's chance to send. Gives a way to ask whether it did: undefined while it is at it. */
function release(claim: HangClaim): () => boolean | undefined {
  // In this order, since the watchdog can move the claim from the first state to the second.
  for (const state of [CLAIM.offered, CLAIM.accepted])
    Atomics.compareExchange(claim, 0, state, CLAIM.released);
  return () => {
    const outcome = Atomics.load(claim, 0);
    return outcome === CLAIM.sending ? undefined : outcome === CLAIM.sent;
  };
}

/** For the moment when a call or a callback is over. Undefined if the watchdog was not offered it. */
export function takeBack(watchers: readonly Watcher[], cause: 'call' | 'stall'): EarlySends | undefined {
  let sends: Map<number, () => boolean | undefined> | undefined;
  for (const { id, hangs } of watchers) {
    const claim = hangs?.claims[cause];
    if (!claim) continue;
    sends ??= new Map();
    sends.set(id, release(claim));
    hangs.claims[cause] = undefined;
  }
  return sends;
}
