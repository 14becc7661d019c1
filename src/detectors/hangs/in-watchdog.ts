import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { toDetection } from '../../policy/detection';
import type { HangSender, HangTools } from '../../monitor/reporter';
import { CLAIM, type HangNotice } from './notice';
import { tallyOf } from '../../policy/harm';
import { isIgnored } from '../../policy/ignore';
import { blame } from '../../policy/occurrence';
import { Throttle } from '../../policy/throttle';
import { CallSites } from '../../stack/sites/call-site';
import { BoundedMap } from '../../util/bounded-map';
import { now, waitUntil } from '../../util/runtime';
import { runInSlices } from '../../util/task';
import type { Port, ReviewRequest, ToWatchdog, WatchedThread } from '../watchdog/protocol';
import { FLAG, TIME, timeOf } from '../watchdog/shared-state';
import { clockOf } from '../watchdog/thread-watch';

interface Watched {
  notice: HangNotice;
  postedAt: number;
  frozenAtPostMs: number;
}

const MAX_MONITORS = 64;
const REVIEW_WAIT_MS = 5000;

const isRunning = ({ claim }: HangNotice): boolean => Atomics.load(claim, 0) === CLAIM.running;

/** Runs in the watchdog. Reports the calls and stalls that one thread told of and has not come back from. */
export class HangTimers {
  readonly #clock: () => number;
  readonly #throttles = new BoundedMap<number, Throttle>(MAX_MONITORS);
  readonly #reviews = new Map<number, unknown>();
  #watched: Watched[] = [];
  #nextReviewId = 1;
  #sending = 0;

  constructor(
    private readonly thread: WatchedThread,
    private readonly port: Port,
    private readonly senders: Record<string, HangSender>,
    private readonly whileBusy: HangTools['whileBusy'],
  ) {
    this.#clock = clockOf(thread);
    // A broadcast channel does not keep its messages once the event loop turns.
    if (port instanceof BroadcastChannel)
      port.onmessage = (event): void => this.#take((event as { data: ToWatchdog }).data);
  }

  get isSending(): boolean {
    return this.#sending > 0;
  }

  /** Takes the thread's messages, and sends the hangs that are due. */
  attend(): void {
    const { shared } = this.thread;
    for (let mail; (mail = receiveMessageOnPort(this.port as MessagePort));)
      this.#take(mail.message as ToWatchdog);
    if (this.#watched.length === 0) return;
    this.#watched = this.#watched.filter((watched) => {
      const { notice, postedAt, frozenAtPostMs } = watched;
      const frozenSinceMs = timeOf(shared, TIME.frozenTotal) - frozenAtPostMs;
      const waitedMs = this.#clock() - postedAt - frozenSinceMs;
      if (!isRunning(notice)) return false;
      if (waitedMs < notice.remainingMs) return true;
      this.#sending++;
      void this.#send(notice, notice.elapsedMs + waitedMs)
        .catch(() => Atomics.compareExchange(notice.claim, 0, CLAIM.sending, CLAIM.released))
        .then(() => this.#sending--);
      return false;
    });
  }

  #take(message: ToWatchdog): void {
    if ('reviewOf' in message) this.#reviews.set(message.reviewOf, message.result);
    else this.#watched.push({ ...message, frozenAtPostMs: timeOf(this.thread.shared, TIME.frozenTotal) });
  }

  async #review(notice: HangNotice, draft: unknown): Promise<unknown> {
    const request: ReviewRequest = { id: this.#nextReviewId++, monitorId: notice.monitorId, draft };
    this.port.postMessage(request);
    Atomics.store(this.thread.shared.flags, FLAG.reviewWanted, 1);
    await waitUntil(() => this.#reviews.has(request.id) || !isRunning(notice), REVIEW_WAIT_MS);
    const result = this.#reviews.get(request.id);
    this.#reviews.delete(request.id);
    return result;
  }

  async #send(notice: HangNotice, durationMs: number): Promise<void> {
    const { monitorId, evidence, rules, parcel, claim } = notice;
    const startedAt = now() - durationMs;
    const sites = new CallSites(rules.appRoot, () => undefined);
    const blamed = await runInSlices(
      blame(sites, evidence, { joinsLoggers: rules.joinsLoggers, route: notice.facts.route }),
    );
    if (typeof blamed === 'string' || isIgnored(rules.ignore, blamed, rules.appRoot)) return;
    const throttle = this.#throttles.get(monitorId) ?? new Throttle(rules);
    this.#throttles.set(monitorId, throttle);
    const tally = tallyOf(durationMs);
    if (typeof throttle.admit(blamed.fingerprint.join(''), tally, startedAt, durationMs) === 'string') return;

    const stackLines = await runInSlices(sites.keptLines(blamed.frames));
    const described = { evidence, blame: blamed, startedAt, durationMs, calls: 1, tally, ...notice.facts };
    const detection = toDetection(described, stackLines, true);
    const tools: HangTools = { review: (draft) => this.#review(notice, draft), whileBusy: this.whileBusy };
    const send = await this.senders[parcel.sender]?.(detection, parcel as never, tools);
    if (!send || Atomics.compareExchange(claim, 0, CLAIM.running, CLAIM.sending) !== CLAIM.running) return;
    Atomics.store(claim, 0, (await send()) ? CLAIM.sent : CLAIM.released);
  }
}
