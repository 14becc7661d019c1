// The watchdog thread's main loop.
import { clockOffsetMs, now, setTimeout } from '../../util/runtime';
import { LIFE, type WatchdogData } from './protocol';
import { ProbeSession } from './probe-session';
import { FLAG, frozenMs, TIME, timeOf } from './shared-state';

// Enough for a stall at the threshold to show which function is in most of them.
const SAMPLES_PER_THRESHOLD = 40;
const MIN_PROBE_GAP_MS = 2;
const MAX_PROBE_GAP_MS = 1000;
const FIRST_REARM_MS = 250;
const MAX_PLAIN_WAITS = 20;

export function mainThreadClock({ mainClockOffsetMs }: WatchdogData): () => number {
  const offsetMs = clockOffsetMs() - mainClockOffsetMs;
  return () => now() + offsetMs;
}

/** Sleeps while the heartbeat goes on, and posts probes when it stops. */
export function watch(data: WatchdogData, hangs: { attend(): void; isSending: boolean }): void {
  const { shared, life } = data;
  const { times, flags } = shared;
  const clock = mainThreadClock(data);
  const session = new ProbeSession(data);
  let nextProbeAt = 0;
  let rearmAt = 0;

  function probe(at: number, silentMs: number, thresholdMs: number): void {
    // A probe can be lost, to a stack overflow for one. It can also wait long, so each retry waits longer.
    const isPending = Atomics.load(flags, FLAG.probePending) === 1;
    if (isPending && at < rearmAt) return;
    if (!isPending) times[TIME.probePosted] = at;
    const waitedMs = Math.min(silentMs, at - timeOf(shared, TIME.probePosted));
    rearmAt = at + Math.max(FIRST_REARM_MS, waitedMs);
    const gapMs = Math.max(thresholdMs, silentMs) / SAMPLES_PER_THRESHOLD;
    nextProbeAt = at + Math.min(MAX_PROBE_GAP_MS, gapMs);
    if (!session.post()) rearmAt = 0;
  }

  /** Gives how long to sleep. */
  function wake(): number {
    const at = clock();
    times[TIME.frozenTotal] = frozenMs(shared, at);
    times[TIME.watchdogDue] = at;
    const thresholdMs = timeOf(shared, TIME.stallThreshold);
    const patienceMs = timeOf(shared, TIME.patience);
    const silentMs = at - timeOf(shared, TIME.lastBeat);
    let sleepMs = patienceMs - silentMs;
    if (sleepMs > 0) nextProbeAt = rearmAt = 0;
    else {
      if (at + 1 >= nextProbeAt) probe(at, silentMs, thresholdMs);
      const whileWaitingMs = Math.min(patienceMs, Math.max(thresholdMs, silentMs) / SAMPLES_PER_THRESHOLD);
      sleepMs = Math.max(MIN_PROBE_GAP_MS, whileWaitingMs);
    }
    sleepMs = Math.ceil(sleepMs);
    times[TIME.watchdogDue] = clock() + sleepMs;
    hangs.attend();
    return sleepMs;
  }

  /** A plain wait costs far less than a timer, but probes and hangs need this thread's event loop to turn. */
  function run(): void {
    for (let wakes = 1; Atomics.load(life, 0) === LIFE.running; wakes++) {
      const sleepMs = wake();
      if (nextProbeAt > 0 || hangs.isSending || wakes === MAX_PLAIN_WAITS)
        return void setTimeout(run, sleepMs);
      session.closeIfAsked();
      Atomics.wait(life, 0, LIFE.running, sleepMs);
    }
    session.closeIfAsked();
  }

  Atomics.compareExchange(life, 0, LIFE.starting, LIFE.running);
  run();
}
