// Hands a long call or callback to the watchdog as plain data. The watchdog decides whether it is a hang.
import { BroadcastChannel, MessagePort } from 'node:worker_threads';
import { apply, loadFlag, newSharedInteger, now } from './built-ins';
import type { Named } from './call-clock';
import { type Owner, readOwner, readSituation, type Situation } from './snapshot';
import type { ProbeSample, Recording } from './callback-samples';
import type { StackCopy } from './stack-copy';
import { readStackFormatter, type StackFormatter } from './stack-formatter';
import { CLAIM, type HangClaim, type HangWatch, type ThreadState, type Watcher } from './thread-state';

interface RunningCall {
  cause: 'call';
  api: Named;
  stack: StackCopy;
  startedAt: number;
  situation: Situation;
}

interface RunningCallback {
  cause: 'stall';
  samples: readonly ProbeSample[];
}

export interface HangNotice<Plan = object> {
  monitorId: number;
  plan: Plan;
  claim: HangClaim;
  /** On the watched thread's clock. */
  postedAt: number;
  running: RunningCall | RunningCallback;
  /** Their contexts are what `describeContext` gave. Another monitor's owner leaves a gap. */
  owners: (Owner | undefined)[];
  /** What `describeReporter` gave. */
  reporter: object | undefined;
  formatter: StackFormatter;
}

export const postToPort = MessagePort.prototype.postMessage;
export const postToChannel = BroadcastChannel.prototype.postMessage;

// A callback that the watchdog has not accepted is offered again each time it has grown by this factor.
const OFFERED_AGAIN_AT = 1.05;

const isOffered = (claim: HangClaim | undefined): boolean => !claim || loadFlag(claim, 0) === CLAIM.offered;

/** `key` stands in for the request, which cannot cross threads. */
function describeOwner({ id, reader }: Watcher, owner: Owner, key: number): Owner | undefined {
  const { monitorId, context, identity, requestEndedAt } = owner;
  if (monitorId !== id) return undefined;
  return {
    monitorId,
    context: reader.describeContext?.(context),
    identity: identity && {
      request: identity.request === undefined ? undefined : key,
      job: identity.job && {},
      isAnswering: identity.isAnswering,
    },
    requestEndedAt,
  };
}

export class HangHandover {
  /** The way to the watchdog, with the one of the two functions above that fits it. Undefined while there is none. */
  link: { port: object; post: (message: unknown) => void } | undefined;
  /** How old the running callback was when it was last offered. */
  #offeredAtAgeMs = 0;

  constructor(private readonly thread: ThreadState) {}

  /** `elapsedMs` is left out for a call that is about to start, and in which no probe will be able to land. */
  offerCall(api: Named, stack: StackCopy, elapsedMs?: number): void {
    const { thread } = this;
    for (let index = 0; this.link && index < thread.watchers.length; index++) {
      const watcher = thread.watchers[index] as Watcher;
      const { hangs } = watcher;
      if (!hangs || hangs.claims.call || !isOffered(hangs.claims.stall)) continue;
      if (elapsedMs !== undefined && elapsedMs < hangs.thresholdMs / 2) continue;
      const owner = readOwner(thread, watcher);
      if (!owner) continue;
      const startedAt = now() - (elapsedMs ?? 0);
      const call: RunningCall = { cause: 'call', api, stack, startedAt, situation: readSituation(thread) };
      this.#post(watcher, hangs, call, [owner]);
    }
  }

  /** For a callback that has lasted `ageMs`, the last `callMs` of them in a call. */
  offerCallback({ samples, table }: Recording, ageMs: number, callMs: number): void {
    if (ageMs < this.#offeredAtAgeMs * OFFERED_AGAIN_AT) return;
    const { watchers } = this.thread;
    for (let index = 0; this.link && index < watchers.length; index++) {
      const watcher = watchers[index] as Watcher;
      const { hangs } = watcher;
      if (!hangs || ageMs < hangs.thresholdMs || callMs >= hangs.thresholdMs / 2) continue;
      if (!isOffered(hangs.claims.stall)) continue;
      this.#offeredAtAgeMs = ageMs;
      this.#post(watcher, hangs, { cause: 'stall', samples }, table.owners);
    }
  }

  endCallback(): void {
    this.#offeredAtAgeMs = 0;
  }

  #post(
    watcher: Watcher,
    { plan, claims }: HangWatch,
    running: HangNotice['running'],
    kept: readonly Owner[],
  ): void {
    const claim = claims[running.cause] ?? newSharedInteger();
    claims[running.cause] = claim;
    const owners: HangNotice['owners'] = [];
    for (let index = 0; index < kept.length; index++)
      owners[index] = describeOwner(watcher, kept[index] as Owner, index);
    const notice: HangNotice = {
      monitorId: watcher.id,
      plan,
      claim,
      postedAt: now(),
      running,
      owners,
      reporter: watcher.reader.describeReporter?.(),
      formatter: readStackFormatter(),
    };
    if (this.link) apply(this.link.post, this.link.port, [notice]);
  }
}
