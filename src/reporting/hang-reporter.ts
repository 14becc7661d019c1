import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { HangSender, HangTools } from './reporter';
import { findSite, issueOf, newBlock } from '../policy/block';
import { toDetection } from '../detection';
import { isIgnored } from '../analysis/ignore';
import { Throttle } from '../analysis/throttle';
import { CLAIM, type HangClaim } from '../recording/probe/thread-state';
import { TextsFromDisk } from '../stack/capture/texts-from-disk';
import { CallSites } from '../stack/sites/call-site';
import { BoundedMap } from '../util/bounded-map';
import { now } from '../util/runtime';
import { ReadFailure, runInSlices } from '../util/task';
import type { Port, WatchedThread } from '../recording/watchdog/protocol';
import { TIME, timeOf } from '../recording/watchdog/shared-state';
import { clockOf } from '../recording/watchdog/thread-watch';
import { findHang, type Hang, type Notice } from '../analysis/hangs';

interface Watched {
  notice: Notice;
  hang: Hang;
  frozenAtPostMs: number;
}

const MAX_MONITORS = 64;
const READ_RETRY_MS = 1000;

/** False if the watched thread has changed the claim first. */
const move = (claim: HangClaim, from: number, to: number): boolean =>
  Atomics.compareExchange(claim, 0, from, to) === from;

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
      port.onmessage = (event): void => this.#take((event as { data: Notice }).data);
  }

  get isSending(): boolean {
    return this.#sending > 0;
  }

  /** Takes the thread's messages, and sends the hangs that are due. */
  attend(): void {
    const { shared } = this.thread;
    for (let mail; (mail = receiveMessageOnPort(this.port as MessagePort));)
      this.#take(mail.message as Notice);
    if (this.#watched.length === 0) return;
    this.#watched = this.#watched.filter(({ notice, hang, frozenAtPostMs }) => {
      const frozenSinceMs = timeOf(shared, TIME.frozenTotal) - frozenAtPostMs;
      const waitedMs = this.#clock() - notice.postedAt - frozenSinceMs;
      if (Atomics.load(notice.claim, 0) !== CLAIM.accepted) return false;
      if (waitedMs < hang.remainingMs) return true;
      this.#sending++;
      void this.#send(notice, hang, hang.elapsedMs + waitedMs)
        .catch((error: unknown) => {
          const later = { ...hang, remainingMs: waitedMs + READ_RETRY_MS };
          if (error instanceof ReadFailure) this.#watched.push({ notice, hang: later, frozenAtPostMs });
          else move(notice.claim, CLAIM.sending, CLAIM.released);
        })
        .then(() => this.#sending--);
      return false;
    });
  }

  #take(notice: Notice): void {
    const { claim, plan, postedAt } = notice;
    if (Atomics.load(claim, 0) !== CLAIM.offered || postedAt < plan.budget.spentUntil) return;
    const hang = findHang(notice);
    if (hang && move(claim, CLAIM.offered, CLAIM.accepted))
      this.#watched.push({ notice, hang, frozenAtPostMs: timeOf(this.thread.shared, TIME.frozenTotal) });
  }

  async #send(notice: Notice, { evidence, requester, context }: Hang, durationMs: number): Promise<void> {
    const { monitorId, claim } = notice;
    const { settings, appRoot, milestones, delivery } = notice.plan;
    const block = newBlock({
      evidence,
      // The requests that it delays are still on their sockets, so they cannot be counted.
      requester: { ...requester, othersWaiting: 0 },
      startedAt: now() - durationMs,
      durationMs,
      wasSentEarly: true,
    });
    const texts = new TextsFromDisk(notice.formatter);
    const sites = new CallSites(appRoot, () => undefined, texts);
    const site = await runInSlices(findSite(sites, block, settings.allow.sameCause));
    if (typeof site === 'string' || isIgnored(settings.ignore, site, appRoot)) return;
    const isPlaceKnown = texts.areSure;
    const stackLines = await runInSlices(sites.keptLines(site.frames));
    const throttle = this.#throttles.get(monitorId) ?? new Throttle(settings);
    this.#throttles.set(monitorId, throttle);
    if (typeof throttle.admit(issueOf({ block, site }), block) === 'string') return;

    const thread = this.thread.threadId || undefined;
    const detection = { ...toDetection({ block, site }, stackLines, settings.level), thread };
    const send = this.senders[delivery.sender]?.(detection, delivery as never, {
      context,
      reporter: notice.reporter,
      isInRequest: requester.isInRequest,
      isLeftOver: requester.isLeftOver,
      isUnattended: milestones.servingSince !== undefined || thread !== undefined,
      isPlaceKnown,
      whileBusy: this.whileBusy,
    });
    if (!send || !move(claim, CLAIM.accepted, CLAIM.sending)) return;
    Atomics.store(claim, 0, (await send()) ? CLAIM.sent : CLAIM.released);
  }
}
