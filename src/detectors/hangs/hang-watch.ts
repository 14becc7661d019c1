import { threadId } from 'node:worker_threads';
import type { Monitor } from '../../monitor/monitor';
import type { Monitors } from '../../monitor/monitors';
import { requesterOf, withRoute } from '../../monitor/requester';
import { sharesOf } from '../../monitor/stretches';
import type { Suppression } from '../../monitor/suppression';
import type { EarlySends, LoopSample, Moment } from '../../monitor/turn';
import type { BlockingApi, Evidence, Requester } from '../../policy/block';
import type { Frame } from '../../stack/frame';
import { compileBuiltInsTest } from '../../util/app-code';
import { sum } from '../../util/lists';
import { keepingRegExpState } from '../../util/regexp-state';
import { now } from '../../util/runtime';
import type { CallClock } from '../../probe/call-clock';
import { detachEvidence } from './detach';
import { type HangClaim, type HangNotice, newClaim, release } from './notice';

type Cause = 'call' | 'stall';

interface Running {
  evidence: Evidence;
  requester: Requester;
  moment: Moment;
  elapsedMs: number;
  thresholdMs: number;
}

// One long call or garbage collection is no stall, so it takes this many samples to make a hang of one.
const MIN_HANG_SAMPLES = 8;

function heldMsOf(samples: readonly LoopSample[], thresholdMs: number): number {
  const mostMs = thresholdMs / MIN_HANG_SAMPLES;
  return sum(samples, ({ heldMs, waitMs, moment }) =>
    moment.suppressedBy ? 0 : Math.min(heldMs - waitMs, mostMs),
  );
}

/** Hands a long-running call or stall to the watchdog, which sends it unless it is taken back in time. */
export class HangWatch {
  #watchdog: { post(notice: HangNotice): void; areBuiltInsIntact(): boolean } | undefined;
  readonly #claims: Record<Cause, Map<Monitor, HangClaim>> = { call: new Map(), stall: new Map() };
  readonly #ids = new WeakMap<Monitor, number>();
  #nextId = 1;

  constructor(
    private readonly suppression: Suppression,
    private readonly monitors: Monitors,
    private readonly callClock: CallClock,
  ) {}

  connect(post: ((notice: HangNotice) => void) | undefined): void {
    this.#watchdog = post && { post, areBuiltInsIntact: compileBuiltInsTest() };
  }

  /** For a call in which no probe can land, before it starts. */
  announceCall(api: BlockingApi, frames: readonly Frame[]): void {
    this.#forEachUnclaimed((monitor) => this.#runningCall(monitor, api, frames, 0));
  }

  /** Runs in probes, for each sample of a callback that has lasted `ageMs`. */
  lookAt(samples: readonly LoopSample[], { at, frames }: LoopSample, ageMs: number): void {
    // What follows uses the methods of arrays and strings, which could be the app's code by now.
    if (ageMs < this.monitors.hangThresholdMs / 2 || !this.#watchdog?.areBuiltInsIntact()) return;
    const { isOpen, api, startedAt } = this.callClock;
    const callMs = isOpen ? at - startedAt : 0;
    this.#forEachUnclaimed((monitor, thresholdMs) =>
      api && callMs >= thresholdMs / 2
        ? this.#runningCall(monitor, api, frames, callMs)
        : this.#runningStall(monitor, samples, thresholdMs),
    );
  }

  /** For the moment when the call or stall is over. */
  end(cause: Cause): EarlySends | undefined {
    const claims = this.#claims[cause];
    if (claims.size === 0) return undefined;
    const sends = [...claims].map(([{ reporter }, claim]) => [reporter, release(claim)] as const);
    claims.clear();
    return new Map(sends);
  }

  #forEachUnclaimed(find: (monitor: Monitor, thresholdMs: number) => Running | undefined): void {
    if (!this.#watchdog) return;
    this.monitors.forEach((monitor) => {
      const { hangThresholdMs, stallThresholdMs } = monitor.settings;
      if (!hangThresholdMs || !stallThresholdMs || !monitor.reporter.prepareHang) return;
      if (this.#claims.call.has(monitor) || this.#claims.stall.has(monitor)) return;
      const running = find(monitor, hangThresholdMs);
      if (running)
        keepingRegExpState(() => this.suppression.runOwnStep(() => this.#announce(monitor, running)));
    });
  }

  #runningCall(
    monitor: Monitor,
    api: BlockingApi,
    frames: readonly Frame[],
    elapsedMs: number,
  ): Running | undefined {
    const { hangThresholdMs, minDurationMs } = monitor.settings;
    const at = now() - elapsedMs;
    const moment = this.monitors.readMoment();
    const requester = requesterOf(monitor, moment, frames, at);
    if (!requester) return undefined;
    const capture = { frames, at, isInRequest: requester.isInRequest, isSuppressed: false, isHang: true };
    if (monitor.policy.quietBy('capture', capture)) return undefined;
    const thresholdMs = Math.max(hangThresholdMs || 0, minDurationMs);
    return { evidence: { cause: 'call', api, frames, paths: [] }, requester, moment, elapsedMs, thresholdMs };
  }

  #runningStall(monitor: Monitor, all: readonly LoopSample[], thresholdMs: number): Running | undefined {
    const isHang = (samples: readonly LoopSample[]): boolean => heldMsOf(samples, thresholdMs) >= thresholdMs;
    const share = isHang(all) && sharesOf(monitor, all, true).find(({ samples }) => isHang(samples));
    if (!share) return undefined;
    // Time in calls counts here: a loop that never ends cannot report its calls either.
    const samples = share.samples.map((sample) => ({ ...sample, weightMs: sample.heldMs }));
    const elapsedMs = sum(samples, ({ heldMs }) => heldMs);
    return {
      evidence: { cause: 'stall', samples },
      requester: share.requester,
      moment: share.moment,
      elapsedMs,
      thresholdMs,
    };
  }

  #announce(monitor: Monitor, { evidence: live, requester, moment, elapsedMs, thresholdMs }: Running): void {
    const { settings, reporter, policy, host } = monitor;
    const { ignore, cooldownMs, maxEventsPerHour, level = 'error', allow } = settings;
    // Set even when nothing is posted, so that later probes do not try again.
    const claim = newClaim();
    this.#claims[live.cause as Cause].set(monitor, claim);
    const at = now();
    if (policy.throttle.isSpent(at)) return;
    const delivery = reporter.prepareHang?.(
      requester.context,
      host.lifecycle.servingSince !== undefined || threadId > 0,
    );
    const evidence = delivery && detachEvidence(live, elapsedMs > 0);
    if (!evidence) return;

    const { appRoot, boot } = policy.context;
    const { isInRequest, isLeftOver, route } = withRoute(monitor, requester, moment);
    const mayBeBoot = allow.startup && !isInRequest && !isLeftOver;
    const bootEndsAt = (mayBeBoot ? boot.endOfWindowAround(at - elapsedMs) : undefined) ?? at;
    if (!this.#ids.has(monitor)) this.#ids.set(monitor, this.#nextId++);
    this.#watchdog?.post({
      monitorId: this.#ids.get(monitor) as number,
      claim,
      evidence,
      // The requests that it delays are still on their sockets, so they cannot be counted.
      requester: { context: undefined, job: undefined, isInRequest, isLeftOver, route, othersWaiting: 0 },
      postedAt: at,
      elapsedMs,
      remainingMs: Math.max(thresholdMs - elapsedMs, bootEndsAt - at),
      rules: { ignore, cooldownMs, maxEventsPerHour, level, appRoot, joinsLoggers: allow.sameCause },
      delivery,
    });
  }
}
