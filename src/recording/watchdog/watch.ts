// The watchdog thread's main loop. It serves the main thread and every worker that asks.
import { BroadcastChannel, type MessagePort, parentPort, receiveMessageOnPort } from 'node:worker_threads';
import { setTimeout } from '../../util/runtime';
import { ProbeSession } from './probe-session';
import {
  type HangListener,
  hasEnded,
  LIFE,
  type ListenForHangs,
  type OnWorkersChannel,
  type Port,
  type WatchdogData,
  type WatchedThread,
  WORKERS_CHANNEL,
} from './protocol';
import { FLAG } from './shared-state';
import { ThreadWatch } from './thread-watch';

const MAX_PLAIN_WAITS = 20;
const WORKER_ANSWER_POLL_MS = 50;

export function watch(main: WatchdogData, listenForHangs: ListenForHangs): void {
  const threads = new Map<number, { watch: ThreadWatch; hangs: HangListener; port: Port }>();
  const session = new ProbeSession(main, forget, readWorkersChannel);
  const workers = new BroadcastChannel(WORKERS_CHANNEL);
  workers.onmessage = (event): void => onMessage((event as { data: OnWorkersChannel }).data);

  function whileBusy<Result>(work: () => Result): Result {
    threads.forEach((each) => each.watch.expectWakeIn(Infinity));
    return work();
  }

  function adopt(thread: WatchedThread, mainPort?: MessagePort): void {
    if (threads.get(thread.threadId)?.watch.thread.probeName === thread.probeName) return;
    forget(thread.threadId);
    if (!mainPort && !Atomics.load(main.shared.flags, FLAG.announcesTerminations))
      parentPort?.postMessage('worker');
    const port = mainPort ?? new BroadcastChannel(thread.probeName);
    const hangs = listenForHangs(thread, port, whileBusy);
    threads.set(thread.threadId, { watch: new ThreadWatch(thread, session), hangs, port });
    Atomics.store(thread.life, LIFE.isWatched, 1);
  }

  function forget(threadId: number): void {
    threads.get(threadId)?.port.close();
    threads.get(threadId)?.watch.close();
    threads.delete(threadId);
  }

  function onMessage(message: OnWorkersChannel): void {
    if (!('terminating' in message)) return adopt(message);
    const life = threads.get(message.terminating)?.watch.thread.life;
    if (life) Atomics.store(life, LIFE.isTerminating, 1);
  }

  function readWorkersChannel(): void {
    for (;;) {
      const received = receiveMessageOnPort(workers as unknown as MessagePort);
      if (!received) return;
      onMessage(received.message as OnWorkersChannel);
    }
  }

  /** Gives how long to sleep. */
  function wake(): number {
    readWorkersChannel();
    session.workers?.repeatLostTerminations();
    let sleepMs = session.workers?.isWaiting ? WORKER_ANSWER_POLL_MS : Infinity;
    for (const [threadId, each] of threads) {
      const isGone = each.watch.isLost || hasEnded(each.watch.thread.life);
      if (isGone && threadId !== 0) forget(threadId);
      else sleepMs = Math.min(sleepMs, Math.ceil(each.watch.wake()));
    }
    threads.forEach((each) => each.watch.expectWakeIn(sleepMs));
    threads.forEach((each) => each.hangs.poll());
    return sleepMs;
  }

  /** A plain wait costs far less than a timer, but probes and hangs need this thread's event loop to turn. */
  function run(): void {
    for (let wakes = 1; !hasEnded(main.life); wakes++) {
      const sleepMs = wake();
      const needsLoop = [...threads.values()].some((each) => each.watch.isProbing || each.hangs.isSending);
      if (needsLoop || session.workers?.isWaiting || wakes === MAX_PLAIN_WAITS)
        return void setTimeout(run, sleepMs);
      session.closeIfAsked();
      Atomics.wait(main.life, LIFE.isStopped, 0, sleepMs);
    }
    session.closeIfAsked();
  }

  adopt(main, main.port);
  run();
}
