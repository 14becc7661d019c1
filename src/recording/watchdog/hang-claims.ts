// A long call or callback is offered to the watchdog, which may send it as a hang. When it ends, the offer is taken
// back, and the event that this thread would send is left out if the watchdog's got through.
import { now } from '../../util/runtime';
import { CLAIM, type HangClaim, type SubscriberState } from '../probe/thread-state';

const SEND_WAIT_MS = 2000;
const NONE: readonly number[] = [];

interface Sending {
  claim: HangClaim;
  subscriberId: number;
  sentEarlyFor: number[];
  waitUntil: number;
}

export class HangClaims {
  #sending: Sending[] = [];

  /** Called when a call or a callback is over. Gives the subscribers for which the watchdog has sent it. */
  withdraw(subscribers: readonly SubscriberState[], cause: 'call' | 'stall'): readonly number[] {
    let sentEarlyFor: number[] | undefined;
    for (const { id, hangs } of subscribers) {
      const claim = hangs?.claims[cause];
      if (!claim) continue;
      hangs.claims[cause] = undefined;
      // The order matters, since the watchdog can move the claim from the first state to the second meanwhile.
      for (const state of [CLAIM.offered, CLAIM.accepted])
        Atomics.compareExchange(claim, 0, state, CLAIM.released);
      if (Atomics.load(claim, 0) === CLAIM.released) continue;
      sentEarlyFor ??= [];
      sentEarlyFor.push(id);
      this.#sending.push({ claim, subscriberId: id, sentEarlyFor, waitUntil: now() + SEND_WAIT_MS });
    }
    return sentEarlyFor ?? NONE;
  }

  /** Takes each send that has failed off the list that `withdraw` gave. False while a send is under way. */
  settle(): boolean {
    this.#sending = this.#sending.filter(({ claim, subscriberId, sentEarlyFor, waitUntil }) => {
      const state = Atomics.load(claim, 0);
      if (state === CLAIM.released) sentEarlyFor.splice(sentEarlyFor.indexOf(subscriberId), 1);
      return state === CLAIM.sending && now() < waitUntil;
    });
    return this.#sending.length === 0;
  }
}
