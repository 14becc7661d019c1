// A package such as deasync runs the event loop from inside a call. Timers still fire then, so the heartbeat
// goes on and no probe comes. But a timer's stack then ends in the code that is waiting. Where that code is
// itself a timer, Node may run no others, and it is a probe that finds the loop idle on top of it.
import { type LoopSample, sum } from '../../monitor/held-loop';
import type { Host } from '../../monitor/host';
import type { Monitors } from '../../monitor/monitors';
import { captureStack, hashStack } from '../../stack/capture/capture';
import type { Frame } from '../../stack/frame';
import { isRunningUserCode } from '../../stack/frame-filter';
import { now } from '../../util/runtime';
import { WRAPPER_FILE } from '../../util/wrapper';
import type { HangWatch } from '../hangs/hang-watch';

const MAX_SAMPLES = 1000;

function waitingFrames(): Frame[] {
  const frames = captureStack(waitingFrames);
  const below = frames.slice(frames.findIndex(({ functionName }) => functionName === 'processTimers') + 1);
  return below.length < frames.length && below.some(isRunningUserCode) ? below : [];
}

/** Reports a nested event loop that lasts to the hang threshold. Other requests are served during a shorter one. */
export class NestedLoop {
  #wait: { stack: number; seenAt: number; samples: LoopSample[] } | undefined;

  constructor(private readonly parts: { host: Host; monitors: Monitors; hangs: HangWatch }) {}

  get isRunning(): boolean {
    return this.#wait !== undefined;
  }

  /** For a timer's callback. */
  look(): void {
    this.#see(waitingFrames());
  }

  /** Says whether the probe landed in a nested loop that is idle, which is no sample of a stall. */
  lookFromProbe(frames: Frame[]): boolean {
    const isWaiting = this.parts.host.timeline.nestedLoop !== undefined && frames[0]?.file === WRAPPER_FILE;
    if (isWaiting) this.#see(frames, true);
    return isWaiting;
  }

  #see(waiting: Frame[], isInProbe = false): void {
    const { host, monitors, hangs } = this.parts;
    const [frames, at] = [host.timeline.nestedLoop === 'excused' ? [] : waiting, now()];
    const stack = hashStack(frames, '');
    // Ending a wait queues work, which a probe may not do.
    if (isInProbe && this.#wait && this.#wait.stack !== stack) return;
    if (this.#wait?.stack !== stack) this.#end();
    if (frames.length === 0) return;
    const wait = (this.#wait ??= { stack, seenAt: at, samples: [] });
    const spanMs = at - wait.seenAt;
    wait.seenAt = at;
    const situations: LoopSample['situations'] = new Map();
    for (const monitor of monitors.running) {
      const situation = monitor.readSituation(frames);
      situations.set(monitor, situation && { ...situation, isInRequest: host.requests.hasAny });
    }
    const times = { at, postedAt: at, spanMs, heldMs: spanMs, weightMs: spanMs, gcMs: 0, waitMs: 0 };
    const sample = { ...times, frames, isLate: false, excuse: undefined, situations };
    if (wait.samples.length < MAX_SAMPLES) wait.samples.push(sample);
    hangs.lookAt(wait.samples, sample);
  }

  #end(): void {
    const { monitors, hangs } = this.parts;
    const samples = this.#wait?.samples;
    this.#wait = undefined;
    if (!samples) return;
    const heldMs = sum(samples, (sample) => sample.heldMs);
    monitors.forEach((monitor) => {
      const wasSentEarly = hangs.end(monitor, 'stall');
      if (heldMs >= (monitor.settings.hangThresholdMs || Infinity))
        monitor.onHeldLoop(samples, { wasSentEarly });
    });
  }
}
