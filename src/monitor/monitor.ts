import { isCheap, tallyOf } from '../policy/harm';
import { findModuleLoad, framesOfRequester } from '../policy/module-loading';
import type { BlockingApi, Evidence, Occurrence } from '../policy/occurrence';
import { Policy } from '../policy/policy';
import type { Settings } from '../policy/settings';
import { findAppLayout } from '../stack/app-root';
import type { Frame } from '../stack/frame';
import { mix } from '../util/hash';
import { durationOf } from './backlog';
import { BootHold } from './boot-hold';
import { CallLog } from './call-log';
import { Explainer } from './explainer';
import { type LoopSample, type Share, type Situation, splitByRequest, sum } from './held-loop';
import type { Host } from './host';
import { ENTRIES_WITHOUT_COOLDOWN, Pipeline } from './pipeline';
import type { Reporter } from './reporter';

/** A wrapped call that has ended, with those that it stands for as a sample. */
export interface Call extends Pick<
  Occurrence,
  'startedAt' | 'endedAt' | 'durationMs' | 'calls' | 'tally' | 'paths'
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
    return { context, isInRequest };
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
    }
    const known = this.#knownStacks;
    return !this.pipeline.isFull && !known.has(stack) && known.size < MAX_KNOWN_STACKS && !!known.add(stack);
  }

  onCallbackEnd(): void {
    const calls = this.#calls.take();
    if (calls) {
      const { cpuWait } = this.host;
      const batch = { ...calls, waitedMs: 0 };
      if (!isCheap(durationOf(batch))) batch.waitedMs = cpuWait.read() - cpuWait.beforeCallbackMs;
      this.bootHold.take(batch);
    }
    this.log.print();
  }

  /** Takes the samples of a callback that has ended. Says whether it may be a stall that keeps coming. */
  onHeldLoop(samples: readonly LoopSample[], wasSentEarly: Occurrence['wasSentEarly']): boolean {
    const { stallThresholdMs, hangThresholdMs } = this.settings;
    let mayRepeat = false;
    for (const { samples: all, context, isInRequest } of this.sharesOf(samples, false)) {
      const own = all.map((sample) => ({
        ...sample,
        weightMs: Math.max(0, sample.weightMs - sample.gcMs - sample.waitMs),
      }));
      const [ownMs, gcMs, waitMs] = [
        sum(own, (s) => s.weightMs),
        sum(all, (s) => s.gcMs),
        sum(all, (s) => s.waitMs),
      ];
      const moment = { startedAt: all[0]?.postedAt ?? 0, endedAt: all.at(-1)?.at ?? 0, context, isInRequest };
      const record = (evidence: Evidence, durationMs: number, sent?: typeof wasSentEarly): void => {
        const size = { durationMs, calls: 1, tally: tallyOf(durationMs), paths: [], callbackId: 0 };
        this.bootHold.take({
          occurrences: [{ evidence, ...moment, ...size, wasSentEarly: sent }],
          waitedMs: 0,
        });
      };
      if (ownMs >= this.shortestStallMs) {
        // Only the request that hung, where several shared the callback.
        const hasHung = sum(all, (sample) => sample.heldMs) >= (hangThresholdMs || 0);
        record({ cause: 'stall', samples: own }, ownMs, hasHung ? wasSentEarly : undefined);
        mayRepeat ||= ownMs < (stallThresholdMs || 0) && (isInRequest || !this.policy.isBooting());
      }
      if (this.reporter.exhaustive) continue;
      if (gcMs >= this.shortestStallMs)
        record({ cause: 'stall', samples: [], outsideCause: 'garbageCollection' }, gcMs);
      if (waitMs >= (stallThresholdMs || Infinity))
        record({ cause: 'stall', samples: [], outsideCause: 'cpuWait' }, waitMs);
    }
    this.log.print();
    return mayRepeat;
  }

  /** The samples that no rule keeps quiet, by request. Safe inside a probe. */
  sharesOf(samples: readonly LoopSample[], isHang: boolean): Share[] {
    const { settings, entryScript } = this.policy.known;
    const counted = samples.filter(({ excuse }) => excuse !== 'own');
    const shares = splitByRequest(counted, this, (context) => this.reporter.requestOf?.(context) ?? context);
    for (const share of shares) {
      const loads = new Map(
        share.samples.map((sample) => [sample, findModuleLoad(sample.frames, entryScript)]),
      );
      const loadingMs = sum(share.samples, (sample) =>
        loads.get(sample) === -1 ? 0 : sample.heldMs - sample.waitMs,
      );
      share.samples = share.samples.flatMap((sample) => {
        const { frames, at, excuse } = sample;
        const seen = {
          frames,
          at,
          isInRequest: share.isInRequest,
          isSuppressed: !!excuse,
          isHang,
          loadingMs,
        };
        const rule = this.policy.quietBy('seen', seen);
        if (rule && !isHang) this.log.say(`A stall was not reported: ${rule}.`);
        const load = loads.get(sample) ?? -1;
        if (rule || load < 0 || !settings.allow.moduleLoading) return rule ? [] : sample;
        // The loader's own calls were not reported, so their time counts here.
        const api = frames[load]?.isEsModule ? 'import' : 'require';
        return {
          ...sample,
          frames: framesOfRequester(frames, load),
          weightMs: sample.heldMs,
          isLate: false,
          api,
        };
      });
    }
    return shares;
  }

  close(): void {
    this.bootHold.close();
    this.pipeline.close();
  }
}
