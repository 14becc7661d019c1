import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { toDetection } from '../../policy/detection';
import type { HangSender, HangTools } from '../../monitor/reporter';
import { CLAIM, type HangNotice } from './notice';
import { isIgnored } from '../../policy/ignore';
import { findSite, issueOf, newBlock } from '../../policy/block';
import { Throttle } from '../../policy/throttle';
import { CallSites } from '../../stack/sites/call-site';
import { BoundedMap } from '../../util/bounded-map';
import { now } from '../../util/runtime';
import { runInSlices } from '../../util/task';
import type { Port, WatchedThread } from '../watchdog/protocol';
import { TIME, timeOf } from '../watchdog/shared-state';
import { clockOf } from '../watchdog/thread-watch';

interface Watched {
  notice: HangNotice;
  frozenAtPostMs: number;
}

const MAX_MONITORS = 64;

const isRunning = ({ claim }: HangNotice): boolean => Atomics.load(claim, 0) === CLAIM.running;

/** Runs in the watchdog. Reports the calls and stalls that one thread told of and has not come back from. */
export class HangTimers {
  readonly #clock: () => number;
  readonly #throttles = new BoundedMap<number, Throttle>(MAX_MONITORS);
  #watched: Watched[] = [];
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
      port.onmessage = (event): void => this.#take((event as { data: HangNotice }).data);
  }

  get isSending(): boolean {
    return this.#sending > 0;
  }

  /** Takes the thread's messages, and sends the hangs that are due. */
  attend(): void {
    const { shared } = this.thread;
    for (let mail; (mail = receiveMessageOnPort(this.port as MessagePort));)
      this.#take(mail.message as HangNotice);
    if (this.#watched.length === 0) return;
    this.#watched = this.#watched.filter((watched) => {
      const { notice, frozenAtPostMs } = watched;
      const frozenSinceMs = timeOf(shared, TIME.frozenTotal) - frozenAtPostMs;
      const waitedMs = this.#clock() - notice.postedAt - frozenSinceMs;
      if (!isRunning(notice)) return false;
      if (waitedMs < notice.remainingMs) return true;
      this.#sending++;
      void this.#send(notice, notice.elapsedMs + waitedMs)
        .catch(() => Atomics.compareExchange(notice.claim, 0, CLAIM.sending, CLAIM.released))
        .then(() => this.#sending--);
      return false;
    });
  }

  #take(notice: HangNotice): void {
    this.#watched.push({ notice, frozenAtPostMs: timeOf(this.thread.shared, TIME.frozenTotal) });
  }

  async #send(notice: HangNotice, durationMs: number): Promise<void> {
    const { monitorId, evidence, requester, rules, delivery, claim } = notice;
    const block = newBlock({
      evidence,
      requester,
      startedAt: now() - durationMs,
      durationMs,
      wasSentEarly: true,
    });
    const sites = new CallSites(rules.appRoot, () => undefined);
    const site = await runInSlices(findSite(sites, block, rules.joinsLoggers));
    if (typeof site === 'string' || isIgnored(rules.ignore, site, rules.appRoot)) return;
    const throttle = this.#throttles.get(monitorId) ?? new Throttle(rules);
    this.#throttles.set(monitorId, throttle);
    if (typeof throttle.admit(issueOf({ block, site }), block) === 'string') return;

    const stackLines = await runInSlices(sites.keptLines(site.frames));
    const thread = this.thread.threadId || undefined;
    const detection = { ...toDetection({ block, site }, stackLines, rules.level), thread };
    const tools = { route: requester.isInRequest ? requester.route : undefined, whileBusy: this.whileBusy };
    const send = this.senders[delivery.sender]?.(detection, delivery as never, tools);
    if (!send || Atomics.compareExchange(claim, 0, CLAIM.running, CLAIM.sending) !== CLAIM.running) return;
    Atomics.store(claim, 0, (await send()) ? CLAIM.sent : CLAIM.released);
  }
}
