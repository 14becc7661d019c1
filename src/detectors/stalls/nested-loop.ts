// A package such as deasync runs the event loop from inside a call. Timers still fire then, so the heartbeat
// goes on and no probe comes. But a timer's stack then ends in the code that is waiting.
import { type LoopSample, sum } from '../../monitor/held-loop';
import type { Host } from '../../monitor/host';
import type { Monitors } from '../../monitor/monitors';
import { captureStack, hashStack } from '../../stack/capture/capture';
import type { Frame } from '../../stack/frame';
import { isRunningUserCode } from '../../stack/frame-filter';
import { now } from '../../util/runtime';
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
    const { host, monitors, hangs } = this.parts;
    const [frames, at] = [waitingFrames(), now()];
    const stack = hashStack(frames, '');
    if (this.#wait?.stack !== stack) this.#end();
    // The timer has a context of its own, so only the synchronous part of suppressed work is known as such.
    if (frames.length === 0 || host.timeline.excusedSince !== 0) return;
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
