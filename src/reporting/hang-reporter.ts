// Runs in the watchdog. Reports the calls and stalls that one thread has handed over and not come back from.
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { findSites } from '../analysis/analyse';
import { endOfBootWindow } from '../analysis/boot';
import { createContext, type Setup } from '../analysis/context';
import { newCandidate } from '../analysis/finding';
import { findHang, type Hang } from '../analysis/hangs';
import { quietBy } from '../analysis/rules';
import { countEvent, reasonToHold } from '../analysis/throttle';
import type { HangNotice } from '../recording/probe/hang-handover';
import { TIME, timeOf } from '../recording/probe/shared-state';
import { CLAIM, type HangClaim } from '../recording/probe/thread-state';
import type { HangListener, Port, WatchedThread } from '../recording/watchdog/protocol';
import { TextsFromDisk } from '../stack/capture/texts-from-disk';
import { BoundedMap } from '../util/bounded-map';
import { clockWithOffset } from '../util/runtime';
import { ReadFailure, runInSlices } from '../util/task';
import { toDetection } from './describe';
import type { HangPlan, HangSender, HangTools } from './reporter';

type Notice = HangNotice<HangPlan>;

interface Waiting {
  readonly notice: Notice;
  readonly hang: Hang;
  /** The thread's total of frozen time when the notice came. */
  readonly frozenAtPostMs: number;
}

const MAX_SUBSCRIBERS = 64;
const READ_RETRY_MS = 1000;

/** False if the watched thread has changed the claim first. */
const move = (claim: HangClaim, from: number, to: number): boolean =>
  Atomics.compareExchange(claim, 0, from, to) === from;

export class HangReporter implements HangListener {
  /** The watched thread's clock. */
  readonly #now: () => number;
  readonly #histories = new BoundedMap<number, Setup['history']>(MAX_SUBSCRIBERS);
  #waiting: Waiting[] = [];
  #sending = 0;

  constructor(
    private readonly thread: WatchedThread,
    private readonly port: Port,
    private readonly senders: Record<string, HangSender>,
    private readonly whileBusy: HangTools['whileBusy'],
  ) {
    this.#now = clockWithOffset(thread.clockOffsetMs);
    // A broadcast channel does not keep its messages once the event loop turns.
    if (port instanceof BroadcastChannel)
      port.onmessage = (event): void => this.#take((event as { data: Notice }).data);
  }

  get isSending(): boolean {
    return this.#sending > 0;
  }

  poll(): void {
    for (;;) {
      const received = receiveMessageOnPort(this.port as MessagePort);
      if (!received) break;
      this.#take(received.message as Notice);
    }
    if (this.#waiting.length === 0) return;
    const all = this.#waiting.filter(({ notice }) => Atomics.load(notice.claim, 0) === CLAIM.accepted);
    this.#waiting = [];
    for (const waiting of all) {
      const frozenMs = timeOf(this.thread.shared, TIME.frozenTotal) - waiting.frozenAtPostMs;
      const waitedMs = this.#now() - waiting.notice.postedAt - frozenMs;
      if (waitedMs < waiting.hang.remainingMs) this.#waiting.push(waiting);
      else void this.#tryToSend(waiting, waitedMs);
    }
  }

  #take(notice: Notice): void {
    const { claim, plan } = notice;
    if (Atomics.load(claim, 0) !== CLAIM.offered) return;
    const hang = findHang(createContext(plan.setup, { now: this.#now, isHang: true }), notice);
    if (hang && move(claim, CLAIM.offered, CLAIM.accepted))
      this.#waiting.push({ notice, hang, frozenAtPostMs: timeOf(this.thread.shared, TIME.frozenTotal) });
  }

  async #tryToSend(waiting: Waiting, waitedMs: number): Promise<void> {
    const { notice, hang } = waiting;
    const durationMs = hang.elapsedMs + waitedMs;
    const tryAgainIn = (delayMs: number): void =>
      void this.#waiting.push({ ...waiting, hang: { ...hang, remainingMs: waitedMs + delayMs } });
    this.#sending++;
    try {
      // A hang that goes on becomes so much worse than its site's last event that it ends the cooldown.
      if ((await this.#send(notice, hang, durationMs)) === 'cooldown') tryAgainIn(durationMs / 2);
    } catch (error) {
      if (error instanceof ReadFailure) tryAgainIn(READ_RETRY_MS);
      else move(notice.claim, CLAIM.sending, CLAIM.released);
    }
    this.#sending--;
  }

  /** A stuck thread cannot count the hangs that were sent from here, so the last copy is kept until it has. */
  #newestHistory({ subscriberId, history }: Setup): Setup['history'] {
    const kept = this.#histories.get(subscriberId);
    const newest = kept && kept.updatedAt > history.updatedAt ? kept : history;
    this.#histories.set(subscriberId, newest);
    return newest;
  }

  /** Gives the reason if the throttle holds the hang back. */
  async #send(notice: Notice, hang: Hang, durationMs: number): Promise<ReturnType<typeof reasonToHold>> {
    const { claim, plan } = notice;
    const history = this.#newestHistory(plan.setup);
    const frameTexts = new TextsFromDisk(notice.formatter);
    const context = createContext({ ...plan.setup, history }, { now: this.#now, isHang: true, frameTexts });
    const candidate = newCandidate({
      ...hang,
      // The requests that it delays are still on their sockets, so they cannot be counted.
      requester: { ...hang.requester, othersWaiting: 0 },
      startedAt: this.#now() - durationMs,
      durationMs,
      wasSentEarly: true,
    });
    const [finding] = await runInSlices(findSites(context, [candidate]));
    if (!finding || quietBy(context, 'site', finding)) return undefined;
    const isPlaceKnown = frameTexts.areSure;
    const stackLines = await runInSlices(context.callSites.keptLines(finding.site.frames));
    finding.record.cooldown = history.errorCooldowns.get(finding.record.issue);
    const reason = reasonToHold(context, finding);
    if (reason) return reason;

    const thread = this.thread.threadId || undefined;
    const detection = { ...toDetection(context, finding, stackLines), thread };
    const { asyncContext, isInRequest, isLeftOver } = finding.requester;
    const isServing = context.milestones.servingSince !== undefined;
    const isPastBoot = endOfBootWindow(context, this.#now()) === undefined;
    const send = this.senders[plan.delivery.sender]?.(detection, plan.delivery as never, {
      context: asyncContext.handle,
      reporter: notice.reporter,
      isInRequest,
      isLeftOver,
      isUnattended: isServing || isPastBoot || isInRequest || thread !== undefined,
      isPlaceKnown,
      whileBusy: this.whileBusy,
    });
    if (!send || !move(claim, CLAIM.accepted, CLAIM.sending)) return undefined;
    countEvent(context, finding);
    Atomics.store(claim, 0, (await send()) ? CLAIM.sent : CLAIM.released);
    return undefined;
  }
}
