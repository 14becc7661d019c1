// Joins the blocks of one callback that one change would fix, such as an open, a read and a close. The block
// that gets the issue is the host, and those that are counted in it are its guests.
import { functionKey } from '../stack/frame';
import { BoundedMap } from '../util/bounded-map';
import { greatest, groupBy } from '../util/lists';
import { type Charge, framesOf, issueOf } from '../policy/block';
import { isCheap, MAX_SITES } from '../harm';
import { isAuxiliary } from './site-calls';

const ownMsOf = ({ block }: Charge): number => block.ownMs;
const isWorking = (charge: Charge): boolean => !isAuxiliary(charge);
const functionOf = ({ site: { frames } }: Charge): string | undefined => frames[0] && functionKey(frames[0]);
const packageOf = ({ site }: Charge): string | undefined =>
  site.isInDependency ? site.packages[0] : undefined;
/** Other rules keep these quiet, and the app's own call must not go quiet with them. */
const mayStayQuiet = ({ site }: Charge): boolean =>
  site.packages.length > 0 || site.api === 'crypto.randomFillSync';

/** The dearest of the blocks in whose function, or beneath it, the call was made. */
function enclosing(call: Charge, blocks: readonly Charge[]): Charge | undefined {
  const callers = new Set<unknown>(blocks.length > 0 ? framesOf(call.block.evidence).map(functionKey) : []);
  return greatest(
    blocks.filter((block) => callers.has(functionOf(block))),
    ownMsOf,
  );
}

export class SameCause {
  /** What each site first was. It stays so, in whatever order calls come, or its issue would move. */
  readonly #roles = new BoundedMap<string, 'host' | 'guest'>(MAX_SITES);

  /**
   * Gives each guest's host. `calls` and `ignored` have one charge for each call site of the callback, and
   * `stalls` are those of its stalls that will be reported.
   */
  join(calls: readonly Charge[], ignored: readonly Charge[], stalls: readonly Charge[]): Map<Charge, Charge> {
    const dear = [...stalls, ...calls.filter((call) => !isCheap(ownMsOf(call)))];
    // An ignored read still takes its open and close with it.
    const workByFunction = groupBy([...calls, ...ignored].filter(isWorking), functionOf);
    const byPackage = groupBy(calls, packageOf);
    const firstOfAll = this.#firstOf(calls);
    const firstOfOwn = this.#firstOf(calls.filter((call) => !mayStayQuiet(call)));

    const hostOf = (call: Charge): Charge | undefined => {
      const isDear = !isCheap(ownMsOf(call));
      const outer = isDear ? undefined : enclosing(call, dear);
      if (outer) return outer;
      const kin = byPackage.get(packageOf(call) as string);
      const lead =
        kin && (kin.some((each) => dear.includes(each)) ? greatest(kin, ownMsOf) : this.#firstOf(kin));
      if (lead && lead !== call) return lead;
      if (isWorking(call)) return undefined;
      const working = workByFunction.get(functionOf(call) as string) ?? [];
      if (isDear) return working.find((each) => ownMsOf(each) >= ownMsOf(call));
      const next = working.find(({ block }) => block.startedAt >= call.block.startedAt) ?? working.at(-1);
      return next ?? (mayStayQuiet(call) ? firstOfAll : firstOfOwn);
    };

    const hosts = new Map<Charge, Charge>();
    const lastHostOf = (charge: Charge): Charge => {
      const host = hosts.get(charge);
      return host ? lastHostOf(host) : charge;
    };
    for (const call of calls) {
      const host = hostOf(call);
      if (host && lastHostOf(host) !== call) hosts.set(call, host);
    }
    for (const guest of hosts.keys()) {
      const host = lastHostOf(guest);
      hosts.set(guest, host);
      this.#remember(host, 'host');
      // The app's working call is an issue of its own in a callback that has no slow block around it.
      if (isAuxiliary(guest) || guest.site.isInDependency) this.#remember(guest, 'guest');
    }
    return hosts;
  }

  /** A guest stays quiet without its host too, unless it is slow by itself. */
  staysJoined(charge: Charge): boolean {
    return this.#roles.get(issueOf(charge)) === 'guest' && isCheap(ownMsOf(charge));
  }

  #remember(charge: Charge, role: 'host' | 'guest'): void {
    if (!this.#roles.has(issueOf(charge))) this.#roles.set(issueOf(charge), role);
  }

  /** The first working call, or else the first call. */
  #firstOf(calls: readonly Charge[]): Charge | undefined {
    const candidates = calls.filter((call) => this.#roles.get(issueOf(call)) !== 'guest');
    const pool = candidates.some(isWorking) ? candidates.filter(isWorking) : candidates;
    return pool.find((call) => this.#roles.has(issueOf(call))) ?? pool[0] ?? calls[0];
  }
}
