import { framesOf } from '../policy/occurrence';
import type { Policy } from '../policy/policy';
import { now, runDetached, setTimeout } from '../util/runtime';
import type { Backlog, Batch } from './backlog';
import type { Explainer } from './explainer';
import type { Pipeline } from './pipeline';

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Keeps detections back for as long as they may turn out to have been boot. */
export class BootHold {
  readonly #held: Backlog;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly policy: Policy,
    private readonly pipeline: Pipeline,
    private readonly log: Explainer,
  ) {
    this.#held = pipeline.newBacklog();
  }

  /** Passes the batch on, now or later, unless it was boot. */
  take(batch: Batch): void {
    if (this.#waitMsOf(batch) <= 0) return this.#passOn(batch);
    this.pipeline.putIn(this.#held, batch);
    if (!this.#timer) this.release();
  }

  /** `isFinal` is for a flush or an exit: what is undecided by then is a short script's work, and is sent. */
  release(isFinal = false): void {
    this.#timer?.close();
    this.#timer = undefined;
    for (let batch = this.#held.first; batch; batch = this.#held.first) {
      const waitMs = isFinal ? 0 : Math.min(this.#waitMsOf(batch), MAX_TIMER_MS);
      if (waitMs > 0) {
        this.#timer = runDetached(() => setTimeout(() => this.release(), Math.ceil(waitMs)).unref());
        break;
      }
      this.#held.take();
      this.#passOn(batch);
    }
    this.log.print();
  }

  close(): void {
    this.#timer?.close();
    this.#held.clear();
  }

  #waitMsOf({ occurrences: [first] }: Batch): number {
    const { settings, startup } = this.policy.known;
    return first && !first.isInRequest && settings.allow.startup
      ? startup.undecidedUntil(first.startedAt) - now()
      : 0;
  }

  #passOn(batch: Batch): void {
    const occurrences = batch.occurrences.filter(({ evidence, startedAt: at, isInRequest }) => {
      // With no frames: what they show was decided when they were captured.
      const rule = this.policy.quietBy('seen', { frames: [], at, isInRequest, isSuppressed: false });
      if (rule) this.log.skipped(framesOf(evidence), rule);
      return !rule;
    });
    if (occurrences.length === batch.occurrences.length) this.pipeline.submit(batch);
    else if (occurrences.length > 0) this.pipeline.submit({ occurrences });
  }
}
