// Takes each recorded turn through the analysis to one reporter, under one set of options. It works in slices of
// about a millisecond, between the app's callbacks.
import { applyRules, findCandidates, findSites, logSkipped, throttle } from './analysis/analyse';
import { canBeBoot, mayBeBootUntil } from './analysis/boot';
import { type Context, createContext, type Setup } from './analysis/context';
import type { Candidate, Finding } from './analysis/finding';
import { countKnownCalls } from './analysis/known-calls';
import { findAtKnownSites, rememberSite } from './analysis/known-sites';
import { newEventHistory } from './analysis/site-records';
import { takeSummaries } from './analysis/summaries';
import type { Detection } from './detection';
import { harmOf } from './harm';
import { type AsyncContext, ownScopeOf } from './recording/probe/snapshot';
import type { HangWatch } from './recording/probe/thread-state';
import type { Subscriber } from './recording/subscribers';
import type { Thread } from './recording/thread';
import { type Callback, isLong, type Turn } from './recording/turn';
import { describeEvent, toDetection } from './reporting/describe';
import type { HangPlan, Reporter } from './reporting/reporter';
import { type Settings, shortestStallMs } from './settings';
import { findAppLayout } from './stack/app-root';
import { TurnQueue } from './turn-queue';
import { guard, reportFault } from './util/guard';
import { nextTurn, now, runDetached, setTimeout } from './util/runtime';
import { ReadFailure, runAtOnce, runInSlices, type Task } from './util/task';
import { runUntraced } from './util/untraced';

// The queue holds this many turns of cheap calls, and as many others. Further turns are dropped.
const MAX_WAITING = 1000;
const MAX_WAITING_IN_TESTS = 10_000;
const READ_RETRY_MS = 100;
// A read can fail for a passing reason, such as a lack of file descriptors. After this long the detection is
// dropped, since going on without the source would give it another fingerprint.
const READS_RETRIED_FOR_MS = 5000;

let lastId = 0;

/** Undefined where no hang is sent early. */
function hangWatchFor(setup: Setup, { hangDelivery }: Reporter): HangWatch | undefined {
  const { hangThresholdMs, stallThresholdMs } = setup.settings;
  if (!hangDelivery || !hangThresholdMs || !stallThresholdMs) return undefined;
  // A copy, so that no getter of the app's runs when a probe posts the plan.
  const settings = structuredClone({ ...setup.settings, onDetection: undefined });
  const plan: HangPlan = { setup: { ...setup, settings }, delivery: hangDelivery };
  return { thresholdMs: hangThresholdMs, plan, claims: {} };
}

export class Subscription implements Subscriber {
  readonly id = ++lastId;
  readonly reader: Reporter['reader'];
  readonly hangs: HangWatch | undefined;
  readonly log: Context['log'];
  readonly #context: Context;
  readonly #queue: TurnQueue;
  /** The turn that is being analysed, and then those of its findings that are to be events. */
  #current: Turn | undefined;
  #toReport: Finding[] = [];
  #workingOnSince = Infinity;
  #isWorking = false;
  /** When the present run of failed reads began, and when the last of them was. */
  #readsFailed = { since: 0, at: -Infinity };

  /** `onShortStall` hears of each stall past `repeatedStallMs`, which will be an issue if it keeps coming. */
  constructor(
    private readonly thread: Thread,
    readonly settings: Settings,
    readonly reporter: Reporter,
    private readonly onShortStall: () => void,
  ) {
    const { explain, exhaustive = false, repeatable = false, expectsSdkPause = false } = reporter;
    const setup: Setup = {
      subscriberId: this.id,
      settings,
      ...runUntraced(() => findAppLayout(settings.appRoot)),
      initAt: now(),
      isStrict: exhaustive,
      isRepeatable: repeatable,
      expectsSdkPause,
      milestones: thread.lifecycle,
      history: newEventHistory(),
    };
    this.#context = createContext(setup, {
      now,
      routeOf: (asyncContext) => this.#routeOf(asyncContext),
      jobNameOf: ({ handle }) => reporter.jobNameOf?.(handle),
      explain: explain && ((message): void => thread.suppression.runOwnStep(() => explain(message))),
    });
    this.reader = reporter.reader;
    this.hangs = hangWatchFor(setup, reporter);
    this.log = this.#context.log;
    this.#queue = new TurnQueue(exhaustive ? MAX_WAITING_IN_TESTS : MAX_WAITING, this.#start);
  }

  get isIdle(): boolean {
    return !this.#isWorking;
  }

  /** When the oldest turn that has not reached the reporter began. */
  get oldestAt(): number {
    return Math.min(this.#workingOnSince, this.#queue.oldestAt);
  }

  onTurn(turn: Turn): void {
    // A reporter that observes every detection needs the whole analysis for each.
    if (!this.reporter.observe && countKnownCalls(this.#context, turn)) return;
    // A repeatable reporter has had each long callback already.
    if (!this.reporter.repeatable || !turn.callbacks.some(isLong)) this.#take(turn);
  }

  #take(turn: Turn): void {
    if (!this.#queue.add(turn))
      this.log.say('Too many detections are waiting; new ones are dropped until there is room.');
    if (this.reporter.repeatable) this.finishAtOnce();
  }

  onLongCallback(callback: Callback): void {
    const { startedAt, endedAt, calls } = callback;
    const mayBlock = calls.length > 0 || endedAt - startedAt >= shortestStallMs(this.settings);
    if (this.reporter.repeatable && mayBlock) this.#take({ startedAt, callbacks: [callback] });
    if (!this.reporter.observeLong) return;
    this.thread.suppression.runOwnStep(() => {
      const findings = findAtKnownSites(this.#context, callback);
      if (findings.length > 0) this.reporter.observeLong?.(findings, [callback.id], { isFinal: false });
    });
  }

  stopWaitingForBoot(): void {
    this.#queue.release();
  }

  runMaintenance(): void {
    // A site is not quiet while one of its blocks may be waiting for the analysis.
    if (this.isIdle) this.sendSummaries('quiet');
    this.thread.suppression.runOwnStep(() => this.reporter.runMaintenance?.());
    this.log.print();
  }

  /** Returns a function that says whether they have been reported. */
  sendSummaries(reason: 'quiet' | 'close'): () => boolean {
    const summaries = takeSummaries(this.#context, reason);
    this.#toReport.push(...summaries);
    if (summaries.length > 0) this.#start();
    return () => !summaries.some((summary) => this.#toReport.includes(summary));
  }

  /** Does all the remaining work with synchronous reads, because the event loop may not turn again. */
  finishAtOnce(): void {
    while (!this.#tryToFinishAtOnce()) this.#dropCurrent();
  }

  close(): void {
    this.#queue.clear();
    this.#current = undefined;
    this.#toReport = [];
    this.#context.callSites.close();
  }

  /** Runs the four steps of the analysis. It stops if `finishAtOnce` or `close` has taken the turn during a read. */
  *#analyse(turn: Turn): Task<void> {
    const context = this.#context;
    const candidates = yield* findCandidates(context, turn);
    const undecidedUntil = candidates
      .filter(({ requester, endedAt }) => canBeBoot(context, requester, endedAt))
      .reduce((until, { endedAt }) => Math.max(until, mayBeBootUntil(context, endedAt)), 0);
    if (turn !== this.#current || this.#queue.putAside(turn, undecidedUntil)) return;
    const isShortStall = ({ short, outsideCause, durationMs }: Candidate): boolean =>
      !!short && !outsideCause && durationMs >= shortestStallMs(this.settings);
    if (candidates.some(isShortStall)) this.onShortStall();

    const charged = yield* findSites(context, candidates);
    if (turn !== this.#current) return;
    const findings = applyRules(context, charged).filter((finding) => this.#isWanted(finding));
    this.#toReport.push(...throttle(context, findings));
    this.#observe(turn, findings);
  }

  #isWanted(finding: Finding): boolean {
    const reason = this.reporter.reasonToSkip?.(finding, this.#context);
    if (reason) logSkipped(this.#context, finding, reason);
    return !reason;
  }

  /** Metrics, spans and log mode's summary get every finding, whether it is an event or not. */
  #observe({ callbacks }: Turn, findings: readonly Finding[]): void {
    const { reporter } = this;
    for (const finding of findings) reporter.observe?.(toDetection(this.#context, finding, []), finding);
    if (!reporter.observeLong || !callbacks.some(isLong)) return;
    const long = findings.filter(
      ({ cause, ownMs, isTooRare }) => harmOf(cause, ownMs) === 'error' && !isTooRare,
    );
    for (const finding of long) rememberSite(this.#context, finding);
    const callbackIds = callbacks.map(({ id }) => id);
    reporter.observeLong(long, callbackIds, { isFinal: true });
  }

  *#report(finding: Finding): Task<void> {
    const { detection, profile } = yield* describeEvent(this.#context, finding);
    if (finding !== this.#toReport[0]) return;
    const { asyncContext, isLeftOver } = finding.requester;
    // Following a reporter's asynchronous work takes an async store, which slows all of the app before Node 24.
    const { runOwnStep, runOwnWork } = this.thread.suppression;
    const runAsOwn = this.reporter.repeatable ? runOwnStep : runOwnWork;
    runAsOwn(() => {
      if (!finding.wasSentEarly)
        this.reporter.report(detection, isLeftOver ? undefined : asyncContext.handle, profile);
      this.#callOnDetection(detection);
    });
  }

  #callOnDetection(detection: Detection): void {
    const { onDetection } = this.settings;
    if (!onDetection) return;
    // A copy, so that the callback cannot change the event.
    new Promise((resolve) => resolve(onDetection(structuredClone(detection)))).catch(
      guard((error: unknown) => {
        this.log.failed('onDetection', error);
        this.log.print();
      }),
    );
  }

  #routeOf(asyncContext: AsyncContext): string | undefined {
    const { handle } = asyncContext;
    const job = ownScopeOf(asyncContext);
    return this.reporter.routeOf?.(handle, (request) => this.thread.requests.patternOf(job, request), job);
  }

  readonly #start = (): void => {
    if (this.#isWorking) return;
    this.#isWorking = true;
    runDetached(() => void nextTurn().then(this.#workInSlices));
  };

  readonly #workInSlices = (): void => {
    runInSlices(this.#work(), this.thread.suppression.runOwnStep).catch(guard(this.#onFailure));
  };

  #tryToFinishAtOnce(): boolean {
    try {
      this.thread.suppression.runOwnStep(() => runAtOnce(this.#work()));
      return true;
    } catch (error) {
      if (error instanceof ReadFailure) return false;
      throw error;
    }
  }

  /**
   * Reports one turn's events before it takes the next turn. A finding or a turn stays in its place until it is done,
   * so that `finishAtOnce` can take over during any read. It is then gone when this resumes, and is not removed twice.
   */
  *#work(): Task<void> {
    for (;;) {
      const [finding] = this.#toReport;
      if (finding) {
        yield* this.#logIfFails(this.#report(finding));
        if (finding === this.#toReport[0]) this.#toReport.shift();
      } else {
        this.#current ??= this.#queue.take();
        const turn = this.#current;
        this.#workingOnSince = turn?.startedAt ?? Infinity;
        if (!turn) break;
        yield* this.#logIfFails(this.#analyse(turn));
        if (turn === this.#current) this.#current = undefined;
      }
      this.log.print();
      yield;
    }
    this.#isWorking = false;
  }

  *#logIfFails(step: Task<void>): Task<void> {
    try {
      yield* step;
    } catch (error) {
      this.log.failed('Reporting a detection', error);
    }
  }

  /** A detection waits a little for its source, and is then dropped rather than sent under another fingerprint. */
  readonly #onFailure = (error: unknown): void => {
    this.#isWorking = false;
    if (!(error instanceof ReadFailure)) return reportFault(error);
    const at = now();
    const { since, at: lastAt } = this.#readsFailed;
    this.#readsFailed = { since: at - lastAt > READS_RETRIED_FOR_MS ? at : since, at };
    const isHopeless = at - this.#readsFailed.since > READS_RETRIED_FOR_MS;
    this.#context.callSites.close();
    if (isHopeless) this.#dropCurrent();
    this.#isWorking = true;
    setTimeout(this.#workInSlices, isHopeless ? 0 : READ_RETRY_MS);
  };

  #dropCurrent(): void {
    if (!this.#toReport.shift()) this.#current = undefined;
    this.log.say('A detection was dropped, since its source could not be read for now.');
  }
}
