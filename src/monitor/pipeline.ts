// The path from a turn to its events: its blocks, each block's site, the policy's word, and the reporter.
import { type Block, type Charge, findSite, framesOf, issueOf } from '../policy/block';
import { type Detection, toDetection } from '../detection';
import { harmOf } from '../harm';
import { CallSites } from '../stack/sites/call-site';
import { guard, reportFault } from '../util/guard';
import { nextTurn, now, runDetached, setTimeout } from '../util/runtime';
import { ReadFailure, runAtOnce, runInSlices, type Task } from '../util/task';
import { blocksOf } from './blocks';
import { KnownSites } from '../analysis/known-sites';
import type { Lens } from './lens';
import type { Callback, Turn } from '../recording/turn';
import { TurnQueue } from '../turn-queue';

const MAX_WAITING = 1000;
const MAX_WAITING_IN_TESTS = 10_000;
const MAX_COUNT_WAITS = 500;
const READ_RETRY_MS = 100;
const READS_RETRIED_FOR_MS = 5000;
const HANG_SEND_WAIT_MS = 2000;
// Naming them at once is done inside the app's callback.
const MAX_KNOWN_CALLS = 50;

/** Works in slices between the app's callbacks. */
export class Pipeline {
  readonly #sites: CallSites;
  readonly #knownSites = new KnownSites();
  readonly #queue: TurnQueue;
  /** The turn that is being judged, and then those of its charges that are to be events. */
  #current: Turn | undefined;
  #admitted: Charge[] = [];
  #workingOnSince = Infinity;
  #isWorking = false;
  /** When the present run of failed reads began, and when the last of them was. */
  #readsFailed = { since: 0, at: -Infinity };

  constructor(
    private readonly lens: Lens,
    private readonly onShortStall: () => void,
  ) {
    this.#sites = new CallSites(lens.policy.context.appRoot, lens.log.say);
    this.#queue = new TurnQueue(lens.reporter.exhaustive ? MAX_WAITING_IN_TESTS : MAX_WAITING, this.#start);
  }

  get isIdle(): boolean {
    return !this.#isWorking;
  }

  /** When the oldest turn that has not reached the reporter began. */
  get oldestAt(): number {
    return Math.min(this.#workingOnSince, this.#queue.oldestAt);
  }

  submit(turn: Turn): void {
    if (!this.#queue.add(turn))
      this.lens.log.say('Too many detections are waiting; new ones are dropped until there is room.');
  }

  /** Stops waiting to learn whether what has been seen so far was boot. */
  releaseBoot(): void {
    this.#queue.release();
  }

  /** Tells the reporter of a callback's blocks before their spans are gone, where that needs no source. */
  observeKnownSites(callback: Callback): void {
    const { reporter, host } = this.lens;
    if (!reporter.observeBlock || this.#knownSites.isEmpty) return;
    const callbacks = [{ ...callback, calls: callback.calls.slice(0, MAX_KNOWN_CALLS) }];
    host.suppression.runOwnStep(() => {
      const blocks = runAtOnce(blocksOf(this.lens, { startedAt: callback.startedAt, callbacks }));
      for (const charge of this.#knownSites.charge(blocks)) reporter.observeBlock?.(charge, false);
    });
  }

  /** For when the event loop will not turn again. */
  finishAtOnce(): void {
    while (!this.#tryToFinishAtOnce()) this.#dropCurrent();
  }

  close(): void {
    this.#queue.clear();
    this.#current = undefined;
    this.#admitted = [];
    this.#sites.close();
  }

  #tryToFinishAtOnce(): boolean {
    try {
      this.lens.host.suppression.runOwnStep(() => runAtOnce(this.#work()));
      return true;
    } catch (error) {
      if (error instanceof ReadFailure) return false;
      throw error;
    }
  }

  readonly #start = (): void => {
    if (this.#isWorking) return;
    this.#isWorking = true;
    runDetached(() => void nextTurn().then(this.#workInSlices));
  };

  readonly #workInSlices = (): void => {
    runInSlices(this.#work(), this.lens.host.suppression.runOwnStep).catch(guard(this.#onFailure));
  };

  /** A detection waits a little for its source, and is then dropped rather than sent under another fingerprint. */
  readonly #onFailure = (error: unknown): void => {
    this.#isWorking = false;
    if (!(error instanceof ReadFailure)) return reportFault(error);
    const at = now();
    const { since, at: lastAt } = this.#readsFailed;
    this.#readsFailed = { since: at - lastAt > READS_RETRIED_FOR_MS ? at : since, at };
    const isHopeless = at - this.#readsFailed.since > READS_RETRIED_FOR_MS;
    this.#sites.close();
    if (isHopeless) this.#dropCurrent();
    this.#isWorking = true;
    setTimeout(this.#workInSlices, isHopeless ? 0 : READ_RETRY_MS);
  };

  #dropCurrent(): void {
    if (!this.#admitted.shift()) this.#current = undefined;
    this.lens.log.say('A detection was dropped, since its source could not be read for now.');
  }

  /** Each step leaves its input in place until it is done, so that `finishAtOnce` can take over anywhere. */
  *#work(): Task<void> {
    const { log } = this.lens;
    for (;;) {
      const [charge] = this.#admitted;
      const turn = charge ? undefined : (this.#current ??= this.#queue.take());
      if (!charge) this.#workingOnSince = turn?.startedAt ?? Infinity;
      if (!charge && !turn) break;
      try {
        if (charge) yield* this.#report(charge);
        else if (turn) yield* this.#judge(turn);
      } catch (error) {
        log.failed('Reporting a detection', error);
      }
      if (charge === this.#admitted[0]) this.#admitted.shift();
      if (turn === this.#current) this.#current = undefined;
      log.print();
      yield;
    }
    this.#isWorking = false;
  }

  *#judge(turn: Turn): Task<void> {
    const { policy, log } = this.lens;
    yield* this.#settle(turn);
    const blocks = yield* blocksOf(this.lens, turn);
    if (turn !== this.#current || this.#queue.putAside(turn, this.#mayBeBootUntil(blocks))) return;
    if (blocks.some(({ mustRepeat, callbackIds }) => mustRepeat && callbackIds.length > 0))
      this.onShortStall();

    const charges: Charge[] = [];
    for (const block of blocks) {
      const site = yield* findSite(this.#sites, block, policy.context.settings.allow.sameCause);
      if (typeof site === 'string') log.skipped(framesOf(block.evidence), `it is the ${site}'s own work`);
      else charges.push({ block, site });
      yield;
    }
    if (turn !== this.#current) return;

    const skip = ({ site: { callSite } }: Charge, reason: string): void =>
      log.skipped(callSite ? `${callSite.file}:${callSite.line}` : [], reason);
    for (const charge of policy.judge(charges, skip)) {
      this.#observe(charge);
      const tally = policy.throttle.admit(issueOf(charge), charge.block);
      if (typeof tally === 'string') skip(charge, tally);
      else this.#admitted.push({ site: charge.site, block: { ...charge.block, tally } });
    }
  }

  /** Counting queued requests takes a few turns of the loop, in which Node also tells of any garbage collection. */
  *#settle({ callbacks }: Turn): Task<void> {
    const queued = callbacks.at(-1)?.queued;
    for (let waits = 0; queued && !queued.readUntil && waits < MAX_COUNT_WAITS; waits++) yield 'wait';
    const sends = callbacks
      .flatMap((callback) => [callback, ...callback.calls])
      .flatMap(({ earlySends }) => earlySends?.get(this.lens.id) ?? []);
    const deadline = now() + HANG_SEND_WAIT_MS;
    while (sends.some((wasSent) => wasSent() === undefined) && now() < deadline) yield 'wait';
  }

  #mayBeBootUntil(blocks: readonly Block[]): number {
    const { settings, boot } = this.lens.policy.context;
    const outside = settings.allow.startup ? blocks.filter(({ requester }) => !requester.isInRequest) : [];
    return outside.reduce((until, { endedAt }) => Math.max(until, boot.undecidedUntil(endedAt)), 0);
  }

  #observe(charge: Charge): void {
    const { reporter, policy } = this.lens;
    const { evidence, ownMs } = charge.block;
    reporter.observe?.(toDetection(charge, [], policy.context.settings.level));
    if (!reporter.observeBlock || evidence.cause === 'pool' || harmOf(evidence.cause, ownMs) !== 'error')
      return;
    this.#knownSites.add(charge);
    reporter.observeBlock(charge, true);
  }

  *#report(charge: Charge): Task<void> {
    const { host, policy, reporter } = this.lens;
    const stackLines = yield* this.#sites.keptLines(charge.site.frames);
    if (charge !== this.#admitted[0]) return;
    const detection = toDetection(charge, stackLines, policy.context.settings.level);
    host.suppression.runOwnWork(() => {
      if (!charge.block.wasSentEarly) reporter.report(detection, charge.block.requester.context);
      this.#notify(detection);
    });
  }

  #notify(detection: Detection): void {
    const { policy, log } = this.lens;
    const { onDetection } = policy.context.settings;
    if (!onDetection) return;
    // A copy, so that the callback cannot change the event.
    new Promise((resolve) => resolve(onDetection(structuredClone(detection)))).catch(
      guard((error: unknown) => {
        log.failed('onDetection', error);
        log.print();
      }),
    );
  }
}
