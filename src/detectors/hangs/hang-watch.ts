import { threadId } from 'node:worker_threads';
import { type LoopSample, type Situation, sum } from '../../monitor/held-loop';
import type { Host } from '../../monitor/host';
import type { Monitor } from '../../monitor/monitor';
import type { Monitors } from '../../monitor/monitors';
import { stackLine } from '../../policy/detection';
import type { BlockingApi, Evidence, Occurrence } from '../../policy/occurrence';
import type { Frame } from '../../stack/frame';
import { keepingRegExpState } from '../../util/regexp-state';
import { now } from '../../util/runtime';
import { detachEvidence } from './detach';
import { type HangClaim, newClaim, type PostHang, release } from './notice';

type Cause = Evidence['cause'];

// One long call or garbage collection is no stall, so it takes this many samples to make a hang of one.
const MIN_HANG_SAMPLES = 8;

function heldMsOf(samples: readonly LoopSample[], thresholdMs: number): number {
  const mostMs = thresholdMs / MIN_HANG_SAMPLES;
  return sum(samples, ({ heldMs, waitMs, excuse }) => (excuse ? 0 : Math.min(heldMs - waitMs, mostMs)));
}

/** Hands a long-running call or stall to the watchdog, which sends it unless it is taken back in time. */
export class HangWatch {
  /** Set while there is a watchdog. */
  post: PostHang | undefined;
  readonly #claims = new WeakMap<Monitor, { id: number } & Partial<Record<Cause, HangClaim>>>();
  #nextId = 1;

  constructor(
    private readonly host: Host,
    private readonly monitors: Monitors,
  ) {}

  /** For a call in which no probe can land, before it starts. */
  announceCall(api: BlockingApi, frames: readonly Frame[]): void {
    this.monitors.forEach((monitor) => this.#watchCall(monitor, api, frames, 0));
  }

  /** For each sample of a held loop. */
  lookAt(samples: readonly LoopSample[], { at, frames }: LoopSample): void {
    const { call } = this.host.timeline;
    const callMs = call.isOpen ? at - call.startedAt : 0;
    this.monitors.forEach((monitor) => {
      const thresholdMs = monitor.settings.hangThresholdMs;
      const claims = this.#claims.get(monitor);
      if (!thresholdMs || claims?.call || claims?.stall) return;
      if (call.api && callMs >= thresholdMs / 2) this.#watchCall(monitor, call.api, frames, callMs);
      else if (heldMsOf(samples, thresholdMs) >= thresholdMs) this.#watchStall(monitor, samples, thresholdMs);
    });
  }

  /** For the moment when the call or stall is over. */
  end(monitor: Monitor, cause: Cause): Occurrence['wasSentEarly'] {
    const claims = this.#claims.get(monitor);
    const claim = claims?.[cause];
    if (!claim) return undefined;
    claims[cause] = undefined;
    return release(claim);
  }

  /** A hang is the one case in which the host's or the SDK's code runs on top of the app's stack. */
  guarded(run: () => void): void {
    keepingRegExpState(() => this.host.suppression.runOwnStep(run));
  }

  #watchCall(monitor: Monitor, api: BlockingApi, frames: readonly Frame[], elapsedMs: number): void {
    const { hangThresholdMs, minDurationMs } = monitor.settings;
    const situation = monitor.readSituation(frames);
    if (!situation || !hangThresholdMs) return;
    const seen = { frames, at: now(), isInRequest: situation.isInRequest, isSuppressed: false, isHang: true };
    if (monitor.policy.quietBy('seen', seen)) return;
    const thresholdMs = Math.max(hangThresholdMs, minDurationMs);
    this.#announce(monitor, { cause: 'call', api, frames }, situation, elapsedMs, thresholdMs);
  }

  #watchStall(monitor: Monitor, samples: readonly LoopSample[], thresholdMs: number): void {
    const share = monitor
      .sharesOf(samples, true)
      .find((each) => heldMsOf(each.samples, thresholdMs) >= thresholdMs);
    if (!share) return;
    // Time in calls counts here: a loop that never ends cannot report its calls either.
    const weighted = share.samples.map((sample) => ({ ...sample, weightMs: sample.heldMs }));
    const elapsedMs = sum(weighted, (sample) => sample.heldMs);
    this.#announce(monitor, { cause: 'stall', samples: weighted }, share, elapsedMs, thresholdMs);
  }

  #announce(
    monitor: Monitor,
    live: Evidence,
    situation: Situation,
    elapsedMs: number,
    thresholdMs: number,
  ): void {
    const { post } = this;
    const { settings, reporter, policy } = monitor;
    const { ignore, cooldownMs, maxEventsPerHour, level = 'error', allow } = settings;
    if (!post || !settings.stallThresholdMs || !reporter.prepareHang) return;
    const claims = this.#claims.get(monitor) ?? { id: this.#nextId++ };
    this.#claims.set(monitor, claims);
    // Set even when nothing is posted, so that later probes do not try again.
    const claim = (claims[live.cause] = newClaim());
    const at = now();
    if (policy.throttle.isSpent(at)) return;
    this.guarded(() => {
      const { evidence, frames } = detachEvidence(live);
      const lines = frames.map(({ text }) => stackLine(text));
      const delivery = reporter.prepareHang?.(situation.context, lines, elapsedMs > 0);
      if (!delivery) return;
      const { appRoot, startup } = policy.known;
      const bootEndsAt =
        allow.startup && !situation.isInRequest ? startup.endOfWindowAround(at - elapsedMs) : at;
      const remainingMs = Math.max(thresholdMs - elapsedMs, (bootEndsAt ?? at) - at);
      const rules = { ignore, cooldownMs, maxEventsPerHour, appRoot, joinsLoggers: allow.sameCause };
      const route = monitor.pipeline.routeOf(situation.context);
      const facts = {
        level,
        route,
        requestsDelayed: situation.othersInFlight,
        thread: threadId || undefined,
      };
      const { parcel, review } = delivery;
      post({ monitorId: claims.id, claim, evidence, elapsedMs, remainingMs, rules, facts, parcel }, review);
    });
  }
}
