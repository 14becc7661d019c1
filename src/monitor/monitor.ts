import { isCheap } from '../policy/harm';
import type { BlockingApi, Evidence, Occurrence } from '../policy/occurrence';
import { Policy } from '../policy/policy';
import type { Settings } from '../policy/settings';
import { findAppLayout } from '../stack/app-root';
import type { Frame } from '../stack/frame';
import { mix } from '../util/hash';
import { BootHold } from './boot-hold';
import { CallLog } from './call-log';
import { Explainer } from './explainer';
import { type LoopSample, type Share, type Situation, splitByRequest, sum } from './held-loop';
import type { Host } from './host';
import { ENTRIES_WITHOUT_COOLDOWN, Pipeline } from './pipeline';
import type { Reporter } from './reporter';
import { stallsOf, withoutQuietSamples } from './stall-judge';

/** A wrapped call that has ended, with those that it stands for as a sample. */
export interface Call extends Pick<
  Occurrence,
  'startedAt' | 'endedAt' | 'durationMs' | 'waitedMs' | 'calls' | 'tally' | 'paths'
> {
  api: BlockingApi;
  frames: readonly Frame[];
  /** A hash of the API and the frames. */
  stack: number;
  isStdio: boolean;
  isSuppressed: boolean;
}

const MAX_CALLS_IN_CALLBACK = 1000;
const MAX_CALLS_IN_TEST_CALLBACK = 10_000;
const MAX_KNOWN_STACKS = 10_000;

/** A listener for a request's body runs outside the request's Sentry scope. */
function isBodyListener(frames: readonly Frame[]): boolean {
  return frames.some(
    ({ file, callSite }) => file === 'node:events' && callSite?.getTypeName() === 'IncomingMessage',
  );
}

/** Takes what the detectors see to one reporter, under one set of options. */
export class Monitor {
  readonly log: Explainer;
  readonly policy: Policy;
  readonly pipeline: Pipeline;
  readonly bootHold: BootHold;
  readonly #calls: CallLog;
  readonly #knownStacks = new Set<number>();
  /** What the running callback's calls have added up to. */
  #callbackMs = 0;
  #hasLongBlock = false;

  constructor(
    private readonly host: Host,
    readonly settings: Settings,
    readonly reporter: Reporter,
  ) {
    const { explain, exhaustive: isStrict = false, expectsSdkPause = false } = reporter;
    this.log = new Explainer(
      explain && ((message): void => host.suppression.runOwnStep(() => explain(message))),
    );
    const layout = findAppLayout(settings.appRoot);
    this.policy = new Policy({ settings, isStrict, expectsSdkPause, life: host, ...layout }, this.log.say);
    this.pipeline = new Pipeline(host, this.policy, reporter, this.log);
    this.bootHold = new BootHold(this.policy, this.pipeline, this.log);
    this.#calls = isStrict
      ? new CallLog(MAX_CALLS_IN_TEST_CALLBACK, Infinity)
      : new CallLog(MAX_CALLS_IN_CALLBACK, this.policy.keepsCallsApart ? ENTRIES_WITHOUT_COOLDOWN : 1);
  }

  get isIdle(): boolean {
    return this.#calls.isEmpty && this.pipeline.isIdle;
  }

  /** A block that is not cheap has been seen, and may not have reached the reporter yet. */
  get isJudging(): boolean {
    this.#hasLongBlock &&= !this.isIdle;
    return this.#hasLongBlock;
  }

  /** The shortest hold of the loop that can count towards a stall. */
  get shortestStallMs(): number {
    const { stallThresholdMs, repeatedStallMs } = this.settings;
    return stallThresholdMs ? Math.min(stallThresholdMs, repeatedStallMs || Infinity) : Infinity;
  }

  /** Undefined when the running code is not the reporter's concern. Safe inside a wrapper or a probe. */
  readSituation(frames: readonly Frame[]): Situation | undefined {
    const context = this.reporter.readContext();
    if (context === undefined) return undefined;
    const { requests } = this.host;
    const hasOwnScope = this.reporter.isInRequest?.(context);
    // Most versions of the SDK give an HTTP/2 request no scope.
    const isInRequest =
      hasOwnScope ||
      requests.hasStreams ||
      (requests.hasAny && (hasOwnScope === undefined || isBodyListener(frames)));
    const isOneOfThem = hasOwnScope ? this.reporter.isAnswering?.(context) : isInRequest;
    return {
      context,
      isInRequest,
      othersInFlight: Math.max(0, requests.countInFlight() - Number(!!isOneOfThem)),
    };
  }

  /** Runs inside the call's wrapper. Says whether its stack is one not seen before. */
  onCall(call: Call, wasSentEarly: Occurrence['wasSentEarly']): boolean {
    const { api, frames, stack, isSuppressed, isStdio, ...measures } = call;
    this.host.noteClosedServers(call.startedAt);
    const situation = this.readSituation(frames);
    if (!situation) return false;
    const { isInRequest } = situation;
    const own = { durationMs: call.endedAt - call.startedAt, isStdio };
    const rule = this.policy.quietBy('seen', {
      frames,
      at: call.startedAt,
      isInRequest,
      isSuppressed,
      call: own,
    });
    if (rule) this.log.skipped(frames, rule);
    else {
      const evidence: Evidence = { cause: 'call', api, frames };
      const occurrence = {
        evidence,
        ...measures,
        ...situation,
        callbackId: this.host.callbacks.id,
        wasSentEarly,
      };
      if (this.#calls.add(mix(stack, Number(isInRequest)), occurrence))
        occurrence.context = this.reporter.keepContext?.(situation.context) ?? situation.context;
      this.#hasLongBlock ||= !isCheap((this.#callbackMs += call.durationMs));
    }
    const known = this.#knownStacks;
    return !this.pipeline.isFull && !known.has(stack) && known.size < MAX_KNOWN_STACKS && !!known.add(stack);
  }

  onCallbackEnd(): void {
    const calls = this.#calls.take();
    if (calls && isCheap(this.#callbackMs)) this.bootHold.take(calls);
    else if (calls) {
      const latecomers = this.host.requests.countLatecomers();
      // With no signature, since each such callback has requests and spans of its own.
      const occurrences = calls.occurrences.map((call) => ({ ...call, latecomers }));
      this.bootHold.take({ occurrences });
    }
    this.#callbackMs = 0;
    this.log.print();
  }

  /** Takes the samples of a callback that has ended. Says whether it may be a stall that keeps coming. */
  onHeldLoop(
    samples: readonly LoopSample[],
    { wasSentEarly, latecomers }: Pick<Occurrence, 'wasSentEarly' | 'latecomers'>,
  ): boolean {
    const thresholdMs = this.settings.stallThresholdMs || Infinity;
    const take = (stall: Occurrence, fromMs: number): boolean => {
      if (stall.durationMs < fromMs) return false;
      this.bootHold.take({ occurrences: [{ ...stall, latecomers }] });
      return (this.#hasLongBlock = true);
    };
    let mayRepeat = false;
    for (const share of this.sharesOf(samples, false)) {
      const { own, garbageCollection, cpuWait } = stallsOf(share);
      // Only the request that hung, where several shared the callback.
      if (sum(share.samples, ({ heldMs }) => heldMs) >= (this.settings.hangThresholdMs || 0))
        own.wasSentEarly = wasSentEarly;
      if (take(own, this.shortestStallMs) && own.durationMs < thresholdMs)
        mayRepeat ||= own.isInRequest || !this.policy.isBooting();
      if (this.reporter.exhaustive) continue;
      // Where the code's own time is the larger part, the code is the thing to change.
      take(garbageCollection, Math.max(this.shortestStallMs, own.durationMs));
      take(cpuWait, Math.max(thresholdMs, own.durationMs));
    }
    this.log.print();
    return mayRepeat;
  }

  /** The samples that no rule keeps quiet, by request. With `isHang` it is safe inside a probe. */
  sharesOf(samples: readonly LoopSample[], isHang: boolean): Share[] {
    const onQuiet = isHang
      ? undefined
      : (rule: string): void => this.log.say(`A stall was not reported: ${rule}.`);
    const counted = samples.filter(({ excuse }) => excuse !== 'own');
    return splitByRequest(counted, this, (context) => this.reporter.requestOf?.(context) ?? context).map(
      (share) => withoutQuietSamples(share, this.policy, isHang, onQuiet),
    );
  }

  close(): void {
    this.bootHold.close();
    this.pipeline.close();
  }
}
