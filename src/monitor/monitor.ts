import { DEFAULT_STALL_THRESHOLD_MS, type Settings } from '../options';
import { type AppLayout, findAppLayout } from '../stack/app-root';
import type { Frame } from '../stack/frame';
import { clearTimeout, now, setTimeout } from '../util/runtime';
import type { Backlog } from './backlog';
import { isModuleLoading } from '../policy/module-loading';
import { Explainer } from './explainer';
import type { HangClaim } from '../detectors/hangs/notice';
import { HangWatch } from '../detectors/hangs/hang-watch';
import { type LoopSample, type Share, splitByRequest, sum } from './held-loop';
import { type Evidence, framesOf, type Occurrence, tallyOf } from './occurrence';
import { Pipeline } from './pipeline';
import type { Reporter } from './reporter';
import { Startup } from '../policy/startup';
import { type Excuse, runDetached } from './suppression';
import type { BlockingApi } from './timeline';

/** A wrapped call that has ended. */
export interface Call {
  api: BlockingApi;
  frames: readonly Frame[];
  startedAt: number;
  durationMs: number;
  /** How many calls this one stands for. */
  weight: number;
  callbackId: number;
  isStdio: boolean;
  excuse: Excuse | undefined;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Applies one set of options to what the detectors see, for one reporter. */
export class BlockingMonitor {
  readonly log: Explainer;
  readonly pipeline: Pipeline;
  readonly hangs: HangWatch;
  readonly #layout: AppLayout;
  readonly #startup: Startup | undefined;
  readonly #held: Backlog;
  #windowTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly settings: Settings,
    readonly reporter: Reporter,
  ) {
    this.#layout = findAppLayout(settings.appRoot);
    this.log = new Explainer(reporter.explain);
    this.pipeline = new Pipeline(settings, this.#layout.appRoot, reporter, this.log);
    this.#held = this.pipeline.newBacklog();
    if (settings.allow.startup) {
      this.#startup = new Startup(now() + settings.startupWindowMs, this.#layout.entryScript);
      runDetached(() => this.#awaitEndOfWindow());
    }
    this.hangs = new HangWatch(settings, reporter, {
      appRoot: this.#layout.appRoot,
      startup: this.#startup,
      throttle: this.pipeline.throttle,
      isModuleLoading: (frames) => this.#isModuleLoading(frames),
      sharesOf: (samples) => this.#sharesOf(samples),
    });
  }

  /** Writes to stdout and stderr that are shorter than this are exempt. */
  get stdioExemptMs(): number {
    return this.settings.allow.stdio ? this.settings.stallThresholdMs || DEFAULT_STALL_THRESHOLD_MS : 0;
  }

  /** Whether the call came from a place not seen before. */
  onCall(call: Call): boolean {
    const hang = this.hangs.endCall();
    const { api, frames, startedAt, durationMs, callbackId } = call;
    const context = this.reporter.readContext();
    if (context === undefined) return false;
    const exemption = this.#exemptionOf(call);
    if (exemption) {
      this.log.skipped(frames, exemption);
      return false;
    }
    const evidence: Evidence = { cause: 'call', api, frames };
    const tally = tallyOf(durationMs, call.weight);
    return this.#record({ evidence, startedAt, durationMs, tally, callbackId, context, hang });
  }

  onHeldLoop(samples: readonly LoopSample[], hang: HangClaim | undefined): void {
    const thresholdMs = this.settings.stallThresholdMs || Infinity;
    for (const share of this.#sharesOf(samples, true)) {
      const durationMs = sum(share.samples, (sample) => sample.weightMs);
      const [first] = share.samples;
      if (!first || durationMs < thresholdMs) continue;
      const weighted = share.samples.map((sample) => ({
        ...sample,
        weightMs: sample.weightMs - sample.gcMs,
      }));
      if (sum(weighted, (sample) => sample.weightMs) < thresholdMs) {
        this.log.say('A stall was not reported: garbage collection took it past the threshold.');
        continue;
      }
      const heldMs = sum(share.samples, (sample) => sample.heldMs);
      this.#record({
        evidence: { cause: 'stall', samples: weighted },
        startedAt: Math.max(first.postedAt, this.#startup?.servingSince ?? 0),
        durationMs,
        tally: tallyOf(durationMs),
        callbackId: 0,
        context: share.context,
        // Only the request that hung, where several shared the callback.
        hang: heldMs >= (this.settings.hangThresholdMs || 0) ? hang : undefined,
      });
    }
  }

  /** A server listens or a request came in, so what was held was start-up. */
  onServing(): void {
    if (!this.#windowTimer || !this.#startup?.beginServing(now())) return;
    this.#endWindow();
  }

  /** On a flush or an exit: a short script has no later. */
  releaseHeld(): void {
    if (!this.#startup?.isOpen(now())) return this.#endWindow();
    this.#emptyHeld((occurrence) => this.pipeline.submit(occurrence));
  }

  close(): void {
    clearTimeout(this.#windowTimer);
    this.#held.takeAll();
    this.pipeline.close();
  }

  #exemptionOf({ frames, durationMs, isStdio, excuse }: Call): string | undefined {
    if (excuse) return 'withoutBlockingDetection';
    if (isStdio && durationMs < this.stdioExemptMs) return 'allow.stdio';
    if (durationMs < this.settings.minDurationMs) return 'it is shorter than minDurationMs';
    return this.#isModuleLoading(frames) ? 'allow.moduleLoading' : undefined;
  }

  #isModuleLoading(frames: readonly Frame[]): boolean {
    return this.settings.allow.moduleLoading && isModuleLoading(frames, this.#layout.entryScript);
  }

  #sharesOf(samples: readonly LoopSample[], shouldExplain = false): Share[] {
    const counted = samples.filter(({ at, frames, excuse }) => {
      let exemption = excuse && 'withoutBlockingDetection';
      if (!exemption && this.#startup?.wasBeforeServing(at)) exemption = 'allow.startup';
      if (!exemption && this.#isModuleLoading(frames)) exemption = 'allow.moduleLoading';
      if (exemption && shouldExplain && excuse !== 'own')
        this.log.say(`A stall was not reported: ${exemption}.`);
      return !exemption;
    });
    return splitByRequest(counted, this, (context) => this.reporter.requestOf?.(context) ?? context);
  }

  #record(occurrence: Occurrence): boolean {
    const frames = framesOf(occurrence.evidence);
    const verdict = this.#startup?.judge(occurrence.startedAt, frames, now()) ?? 'report';
    if (verdict === 'report') return this.pipeline.submit(occurrence);
    if (verdict === 'hold') return this.pipeline.putIn(this.#held, occurrence);
    this.log.skipped(frames, 'allow.startup');
    return false;
  }

  #awaitEndOfWindow(): void {
    const remainingMs = (this.#startup?.windowEndsAt ?? 0) - now();
    if (remainingMs <= 0) return this.#endWindow();
    this.#windowTimer = setTimeout(
      () => this.#awaitEndOfWindow(),
      Math.min(remainingMs + 1, MAX_TIMER_MS),
    ).unref();
  }

  #endWindow(): void {
    clearTimeout(this.#windowTimer);
    this.#windowTimer = undefined;
    this.#emptyHeld((occurrence) => this.#record(occurrence));
  }

  #emptyHeld(handle: (occurrence: Occurrence) => void): void {
    for (const occurrence of this.#held.takeAll()) {
      try {
        handle(occurrence);
      } catch (error) {
        this.log.failed('Reporting a detection', error);
      }
    }
  }
}
