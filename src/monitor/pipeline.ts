import { threadId } from 'node:worker_threads';
import { type Described, type Detection, toDetection } from '../policy/detection';
import { isCheap, levelByHarm } from '../policy/harm';
import { blame, type Finding, framesOf } from '../policy/occurrence';
import type { Policy, Verdict } from '../policy/policy';
import { CallSites } from '../stack/sites/call-site';
import { nextTurn, now, runDetached } from '../util/runtime';
import { runAtOnce, runInSlices, type Task } from '../util/task';
import { Backlog, type Batch } from './backlog';
import type { Explainer } from './explainer';
import type { Host } from './host';
import type { Reporter } from './reporter';

const MAX_WAITING = 1000;
const MAX_WAITING_EXHAUSTIVE = 10_000;
const MAX_COUNT_WAITS = 500;
const HANG_SEND_WAIT_MS = 2000;
// A site's first callback can be an event, its second can show that it recurs, and the third counts the rest.
const ENTRIES_PER_SIGNATURE = 3;
export const ENTRIES_WITHOUT_COOLDOWN = 200;

function describe(verdict: Verdict): Described {
  const waiting = isCheap(verdict.durationMs) ? 0 : (verdict.latecomers?.requests ?? 0);
  return { ...verdict, requestsDelayed: verdict.othersInFlight + waiting, thread: threadId || undefined };
}

/** Finds each batch's call sites, asks the policy, and hands what passes to the reporter. It works in slices. */
export class Pipeline {
  readonly #sites: CallSites;
  readonly #waiting: Backlog;
  /** The batch whose sites are being found. */
  #current: Batch | undefined;
  #admitted: Verdict[] = [];
  #isWorking = false;

  constructor(
    private readonly host: Host,
    private readonly policy: Policy,
    private readonly reporter: Reporter,
    private readonly log: Explainer,
  ) {
    this.#sites = new CallSites(policy.known.appRoot, log.say);
    this.#waiting = this.newBacklog();
  }

  get isIdle(): boolean {
    return !this.#isWorking;
  }

  get isFull(): boolean {
    return this.#waiting.isFull;
  }

  newBacklog(): Backlog {
    if (this.reporter.exhaustive) return new Backlog(MAX_WAITING_EXHAUSTIVE, Infinity);
    return new Backlog(
      MAX_WAITING,
      this.policy.keepsCallsApart ? ENTRIES_WITHOUT_COOLDOWN : ENTRIES_PER_SIGNATURE,
    );
  }

  putIn(backlog: Backlog, batch: Batch): void {
    if (!backlog.add(batch))
      this.log.say('Too many detections are waiting; new ones are dropped until there is room.');
  }

  submit(batch: Batch): void {
    this.putIn(this.#waiting, batch);
    if (this.#isWorking) return;
    this.#isWorking = true;
    runDetached(
      () => void nextTurn().then(() => runInSlices(this.#work(), this.host.suppression.runOwnStep)),
    );
  }

  routeOf(context: unknown): string | undefined {
    return this.reporter.routeOf?.(context, this.host.requests.patternOf);
  }

  /** For when the event loop will not turn again. */
  finishAtOnce(): void {
    this.host.suppression.runOwnStep(() => runAtOnce(this.#work()));
  }

  close(): void {
    this.#waiting.clear();
    this.#current = undefined;
    this.#admitted = [];
    this.#sites.close();
  }

  /** Each step leaves its input in place until it is done, so that `finishAtOnce` can take over anywhere. */
  *#work(): Task<void> {
    for (;;) {
      const [verdict] = this.#admitted;
      const batch = verdict ? undefined : (this.#current ??= this.#waiting.take());
      if (!verdict && !batch) break;
      try {
        if (verdict) yield* this.#report(verdict);
        else if (batch) yield* this.#judge(batch);
      } catch (error) {
        this.log.failed('Reporting a detection', error);
      }
      if (verdict === this.#admitted[0]) this.#admitted.shift();
      if (batch === this.#current) this.#current = undefined;
      this.log.print();
      yield;
    }
    this.#isWorking = false;
  }

  *#judge(batch: Batch): Task<void> {
    const { policy, log } = this;
    const findings: Finding[] = [];
    for (const occurrence of batch.occurrences) {
      const { evidence, context } = occurrence;
      const route = evidence.cause === 'stall' ? this.routeOf(context) : undefined;
      const blamed = yield* blame(this.#sites, evidence, {
        joinsLoggers: policy.known.settings.allow.sameCause,
        route,
      });
      if (typeof blamed === 'string') log.skipped(framesOf(evidence), `it is the ${blamed}'s own work`);
      else
        findings.push({ ...occurrence, route, blame: blamed, key: blamed.fingerprint.join(''), heldMs: 0 });
      yield;
    }
    // Counting latecomers takes a few turns of the loop, in which Node also tells of any garbage collection.
    const latecomers = batch.occurrences[0]?.latecomers;
    for (let turn = 0; latecomers && !latecomers.readUntil && turn < MAX_COUNT_WAITS; turn++) yield 'wait';
    if (batch !== this.#current) return;

    const collectingMsOf = ({ evidence, startedAt, endedAt, durationMs }: Finding): number =>
      evidence.cause === 'stall' || isCheap(durationMs)
        ? 0
        : (this.host.collections?.msBetween(startedAt, endedAt) ?? 0);
    const skip = ({ blame: { callSite } }: Finding, reason: string): void =>
      log.skipped(callSite ? `${callSite.file}:${callSite.line}` : [], reason);
    for (const verdict of policy.judge(findings, collectingMsOf, skip)) {
      this.#observe(verdict);
      const tally = policy.throttle.admit(verdict.key, verdict.tally, verdict.startedAt, verdict.heldMs);
      if (typeof tally === 'string') skip(verdict, tally);
      else this.#admitted.push({ ...verdict, tally });
    }
  }

  #observe(verdict: Verdict): void {
    const { reporter } = this;
    const { evidence, heldMs, startedAt, beganAt = startedAt, endedAt, latecomers, context } = verdict;
    const isBlock = reporter.observeBlock && levelByHarm(evidence.cause, heldMs) === 'error';
    if (!isBlock && !reporter.observe) return;
    const detection = toDetection(describe(verdict), [], false);
    reporter.observe?.(detection);
    if (isBlock)
      reporter.observeBlock?.(
        detection,
        { beganAt, endedAt, readUntil: latecomers?.readUntil ?? endedAt },
        context,
      );
  }

  *#report(verdict: Verdict): Task<void> {
    const { wasSentEarly = (): boolean => false } = verdict;
    for (const deadline = now() + HANG_SEND_WAIT_MS; wasSentEarly() === undefined && now() < deadline;)
      yield 'wait';
    const isHang = wasSentEarly() ?? true;
    const detection = toDetection(
      describe(verdict),
      yield* this.#sites.keptLines(verdict.blame.frames),
      isHang,
    );
    if (verdict !== this.#admitted[0]) return;
    this.host.suppression.runOwnWork(() => {
      if (!isHang) this.reporter.report(detection, verdict.context);
      this.#notify(detection);
    });
  }

  #notify(detection: Detection): void {
    const { onDetection } = this.policy.known.settings;
    if (!onDetection) return;
    // A copy, so that the callback cannot change the event.
    new Promise((resolve) => resolve(onDetection(structuredClone(detection)))).catch((error: unknown) => {
      this.log.failed('onDetection', error);
      this.log.print();
    });
  }
}
