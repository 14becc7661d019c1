import type { Settings } from '../options';
import type { Blame, Blameless } from '../stack/blame/blame';
import { CallSites } from '../stack/sites/call-site';
import { nextTurn, now, waitUntil } from '../util/runtime';
import { runAtOnce, runFromCache, runInSlices, type Task } from '../util/task';
import { Backlog } from './backlog';
import { type Detection, toDetection } from '../policy/detection';
import { OneOffs } from '../policy/module-loading';
import type { Explainer } from './explainer';
import { CLAIM } from '../detectors/hangs/notice';
import { isIgnored } from '../policy/ignore';
import { blame, framesOf, type Occurrence } from './occurrence';
import type { Reporter } from './reporter';
import { runAsOwnWork } from './suppression';
import { MAX_THROTTLED_SITES, Throttle } from '../policy/throttle';

const MAX_WAITING = 1000;
const MAX_WAITING_EXHAUSTIVE = 10_000;
const HANG_SEND_WAIT_MS = 2000;
const BLAMELESS: Record<Blameless, string> = {
  sdk: "it is the SDK's own work",
  'test-runner': "it is the test runner's own work",
};

/** Takes occurrences through blame, `ignore` and the throttle to the reporter. */
export class Pipeline {
  readonly throttle: Throttle;
  readonly #sites: CallSites;
  readonly #oneOffs: OneOffs;
  readonly #waiting: Backlog;
  #current: Occurrence | undefined;
  #isWorking = false;

  constructor(
    private readonly settings: Settings,
    private readonly appRoot: string,
    private readonly reporter: Reporter,
    private readonly log: Explainer,
  ) {
    this.#sites = new CallSites(appRoot, log.say);
    this.#waiting = this.newBacklog();
    const onFull = (): void =>
      log.say(`More than ${MAX_THROTTLED_SITES} call sites; the oldest are forgotten and count as new.`);
    this.throttle = new Throttle(settings, onFull);
    this.#oneOffs = new OneOffs(onFull);
  }

  get isIdle(): boolean {
    return !this.#isWorking;
  }

  newBacklog(): Backlog {
    // Under a cooldown only a stack's first call can be an event; a second entry counts the rest.
    const entriesPerStack = this.reporter.exhaustive ? Infinity : this.settings.cooldownMs === 0 ? 200 : 2;
    return new Backlog(this.reporter.exhaustive ? MAX_WAITING_EXHAUSTIVE : MAX_WAITING, entriesPerStack);
  }

  /** Whether the stack was new to the backlog. */
  putIn(backlog: Backlog, occurrence: Occurrence): boolean {
    const outcome = backlog.add(occurrence);
    if (outcome === 'full')
      this.log.say('Too many detections are waiting; new ones are dropped until there is room.');
    else if (outcome !== 'merged') {
      occurrence.context = this.reporter.keepContext?.(occurrence.context) ?? occurrence.context;
    }
    return outcome === 'new stack';
  }

  /** Whether it came from a place not seen before. A known site that is throttled costs no more than this. */
  submit(occurrence: Occurrence): boolean {
    const known = runFromCache(blame(this.#sites, occurrence.evidence));
    if (known !== undefined && !this.#admit(occurrence, known)) return false;
    if (known === undefined && this.throttle.isSpent(now())) {
      this.log.skipped(framesOf(occurrence.evidence), 'hourly limit');
      return false;
    }
    const isNew = this.putIn(this.#waiting, occurrence);
    if (!this.#isWorking) {
      runAsOwnWork(() => void this.#work());
      this.#isWorking = true;
    }
    return isNew && known === undefined;
  }

  /** For when the event loop will not turn again. */
  finishAtOnce(): void {
    const unfinished = [...(this.#current ? [this.#current] : []), ...this.#waiting.takeAll()];
    this.#current = undefined;
    for (const occurrence of unfinished) runAsOwnWork(() => runAtOnce(this.#finish(occurrence)));
  }

  close(): void {
    this.#waiting.takeAll();
    this.#current = undefined;
    this.#sites.close();
  }

  async #work(): Promise<void> {
    do {
      await nextTurn();
      const occurrence = (this.#current = this.#waiting.take());
      try {
        const hang = occurrence?.hang;
        if (hang) await waitUntil(() => Atomics.load(hang, 0) !== CLAIM.sending, HANG_SEND_WAIT_MS);
        if (occurrence) await runInSlices(this.#finish(occurrence));
      } catch (error) {
        this.log.failed('Reporting a detection', error);
      }
      this.#current = undefined;
      this.#isWorking = !this.#waiting.isEmpty;
    } while (this.#isWorking);
  }

  *#finish(occurrence: Occurrence): Task<void> {
    const admitted =
      occurrence.admitted ?? this.#admit(occurrence, yield* blame(this.#sites, occurrence.evidence));
    if (!admitted) return;
    const wasSentAsHang =
      occurrence.hang !== undefined && Atomics.load(occurrence.hang, 0) !== CLAIM.released;
    const stackLines = yield* this.#sites.keptLines(admitted.blame.frames);
    const detection = toDetection(occurrence, admitted, stackLines, wasSentAsHang);
    this.#current = undefined;
    if (!wasSentAsHang) this.reporter.report(detection, occurrence.context);
    this.#notify(detection);
  }

  #notify(detection: Detection): void {
    const { onDetection } = this.settings;
    if (!onDetection) return;
    // A copy, so that the callback cannot change the event.
    new Promise((resolve) => resolve(onDetection(structuredClone(detection)))).catch((error: unknown) =>
      this.log.failed('onDetection', error),
    );
  }

  #admit(occurrence: Occurrence, blamed: Blame | Blameless): Occurrence['admitted'] {
    if (typeof blamed === 'string')
      return void this.log.skipped(framesOf(occurrence.evidence), BLAMELESS[blamed]);
    const { callSite, depth } = blamed;
    const { evidence } = occurrence;
    if (evidence.cause === 'call' && depth)
      evidence.api.callSiteDepth = Math.max(evidence.api.callSiteDepth ?? 0, depth);
    const skip = (reason: string): undefined =>
      void this.log.skipped(callSite ? `${callSite.file}:${callSite.line}` : [], reason);
    const key = blamed.fingerprint.join('');
    if (isIgnored(this.settings.ignore, blamed, this.appRoot)) return skip('it matches an ignore rule');
    if (evidence.cause === 'call') {
      if (!callSite) return skip('no app or dependency code is on the stack');
      const mayBeOneOff = this.settings.allow.dependencyOneOffs && blamed.packages.length > 0;
      if (mayBeOneOff && this.#oneOffs.excuses(key, occurrence)) return skip('allow.dependencyOneOffs');
    }
    this.reporter.observe?.(toDetection(occurrence, { blame: blamed, tally: occurrence.tally }, [], false));
    const tally = this.throttle.admit(key, occurrence.tally, occurrence.startedAt);
    return typeof tally === 'string' ? skip(tally) : (occurrence.admitted = { blame: blamed, tally });
  }
}
