import type { Settings } from '../../options';
import type { Frame } from '../../stack/frame';
import { now } from '../../util/runtime';
import { stackLine } from '../../policy/detection';
import { detachEvidence, type HangClaim, newClaim, type PostHang, release } from './notice';
import { type LoopSample, type Share, sum } from '../../monitor/held-loop';
import { type Evidence, framesOf } from '../../monitor/occurrence';
import type { Reporter } from '../../monitor/reporter';
import type { Startup } from '../../policy/startup';
import type { Throttle } from '../../policy/throttle';
import type { BlockingApi } from '../../monitor/timeline';

interface MonitorView {
  appRoot: string;
  startup: Startup | undefined;
  throttle: Throttle;
  isModuleLoading(frames: readonly Frame[]): boolean;
  sharesOf(samples: readonly LoopSample[]): Share[];
}

// One long call or garbage collection is no stall, so it takes this many samples to make a hang of one.
const MIN_HANG_SAMPLES = 8;
let nextMonitorId = 1;

/** Hands a monitor's long-running call or stall to the watchdog, and takes it back when it ends. */
export class HangWatch {
  readonly #id = nextMonitorId++;
  #callHang: HangClaim | undefined;
  #stallHang: HangClaim | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly reporter: Reporter,
    private readonly monitor: MonitorView,
  ) {}

  /** Tells the watchdog of a running call, which it sends if the call does not end in time. */
  watchCall(api: BlockingApi, frames: readonly Frame[], elapsedMs: number, post: PostHang): void {
    const { hangThresholdMs, minDurationMs } = this.settings;
    const context = this.reporter.readContext();
    if (this.#callHang || context === undefined || this.monitor.isModuleLoading(frames)) return;
    const evidence: Evidence = { cause: 'call', api, frames };
    const thresholdMs = Math.max(hangThresholdMs || Infinity, minDurationMs);
    this.#callHang = this.#announce(evidence, context, elapsedMs, thresholdMs, post);
  }

  endCall(): HangClaim | undefined {
    const claim = this.#callHang;
    this.#callHang = undefined;
    return release(claim);
  }

  /** Cheap enough for every probe. */
  mayBeHung(samples: readonly LoopSample[], callElapsedMs: number): 'call' | 'stall' | undefined {
    const thresholdMs = this.settings.hangThresholdMs;
    if (!thresholdMs || this.#callHang || this.#stallHang) return undefined;
    if (callElapsedMs >= thresholdMs / 2) return 'call';
    return this.#heldMs(samples) >= thresholdMs ? 'stall' : undefined;
  }

  watchStall(samples: readonly LoopSample[], post: PostHang): void {
    const thresholdMs = this.settings.hangThresholdMs || Infinity;
    const share = this.monitor
      .sharesOf(samples)
      .find((candidate) => this.#heldMs(candidate.samples) >= thresholdMs);
    if (!share) return;
    // Time in calls counts here: a loop that never ends cannot report its calls either.
    const weighted = share.samples.map((sample) => ({ ...sample, weightMs: sample.heldMs }));
    const elapsedMs = sum(weighted, (sample) => sample.heldMs);
    const evidence: Evidence = { cause: 'stall', samples: weighted };
    this.#stallHang = this.#announce(evidence, share.context, elapsedMs, thresholdMs, post);
  }

  /** For the moment when the loop is free again. */
  endStall(): HangClaim | undefined {
    const claim = this.#stallHang;
    this.#stallHang = undefined;
    return release(claim);
  }

  #heldMs(samples: readonly LoopSample[]): number {
    const mostPerSampleMs = (this.settings.hangThresholdMs || 0) / MIN_HANG_SAMPLES;
    return sum(samples, ({ heldMs, excuse }) => (excuse ? 0 : Math.min(heldMs, mostPerSampleMs)));
  }

  #announce(
    live: Evidence,
    context: unknown,
    elapsedMs: number,
    thresholdMs: number,
    post: PostHang,
  ): HangClaim | undefined {
    const at = now();
    const { ignore, cooldownMs, maxEventsPerHour, stallThresholdMs } = this.settings;
    if (!stallThresholdMs || thresholdMs === Infinity || !this.reporter.prepareHang) return undefined;
    // Set even when nothing is posted, so that later probes do not try again.
    const claim = newClaim();
    if (this.monitor.throttle.isSpent(at)) return claim;
    const { evidence, frames } = detachEvidence(live);
    const delivery = this.reporter.prepareHang(
      context,
      frames.map(({ text }) => stackLine(text)),
      elapsedMs > 0,
    );
    if (!delivery) return claim;
    const startupEndsAt =
      this.monitor.startup?.hangMayBeSentAt(at - elapsedMs, framesOf(live), thresholdMs) ?? at;
    const remainingMs = Math.max(thresholdMs - elapsedMs, startupEndsAt - at);
    const rules = { ignore, cooldownMs, maxEventsPerHour, appRoot: this.monitor.appRoot };
    post(
      { monitorId: this.#id, claim, evidence, elapsedMs, remainingMs, rules, parcel: delivery.parcel },
      delivery.review,
    );
    return claim;
  }
}
