// Takes the stack of a call that has ended, and tells the monitors. Runs inside the call's wrapper.
import { types } from 'node:util';
import type { Host } from '../../monitor/host';
import type { Call } from '../../monitor/monitor';
import type { Monitors } from '../../monitor/monitors';
import { isLoaderFrame } from '../../policy/module-loading';
import type { BlockingApi } from '../../policy/occurrence';
import { captureStack, hashStack } from '../../stack/capture/capture';
import type { Frame } from '../../stack/frame';
import { hashText } from '../../util/hash';
import type { Slot } from '../../util/patch';
import type { AnyFunction } from '../../util/wrapper';
import type { HangWatch } from '../hangs/hang-watch';
import type { Sample, Sampler } from './sampler';

/** One wrapped API. */
export interface Point {
  name: string;
  api: BlockingApi;
  /** Its first argument can be stdout or stderr. */
  isWriter: boolean;
  /** No probe can land in it and it may never return, so the watchdog is told before it starts. */
  mayHangUnseen: boolean;
  /** A pool's worker may be waiting in it for its next task. */
  mayBeIdle: boolean;
  slot: Slot;
  sampler: Sampler;
  wrapper: AnyFunction;
}

const LOADER_APIS = new Set(['fs.readFileSync', 'fs.realpathSync']);
const LONGEST_PATH = 1024;

export function isStdio({ isWriter }: Point, target: unknown): boolean {
  return isWriter && (target === 1 || target === 2 || target === '/dev/stdout' || target === '/dev/stderr');
}

/** V8 cannot cut a stack at a proxy or a bound function. */
function isPlainFunction(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !types.isProxy(value) && !value.name.startsWith('bound ');
}

/** Whoever wrapped the API on top of us is not its caller. */
export function callerFrames({ slot, wrapper }: Point): Frame[] {
  const outermost = slot.current();
  const frames = outermost !== wrapper && isPlainFunction(outermost) ? captureStack(outermost) : [];
  return frames.length > 0 ? frames : captureStack(wrapper);
}

/** Only a hash is kept of a path, and nothing of any other argument. */
function pathsOf({ name }: Point, first: unknown): number[] {
  if (!name.startsWith('fs.') || types.isProxy(first)) return [];
  const path =
    first instanceof URL
      ? first.href
      : Buffer.isBuffer(first)
        ? first.toString('latin1', 0, LONGEST_PATH)
        : first;
  return typeof path === 'string' ? [hashText(path.slice(-LONGEST_PATH))] : [];
}

export function record(
  { host, monitors, hangs }: { host: Host; monitors: Monitors; hangs: HangWatch },
  point: Point,
  {
    startedAt,
    endedAt,
    waitedMs,
    sample,
    first,
  }: Pick<Call, 'startedAt' | 'endedAt' | 'waitedMs'> & { sample: Sample; first: unknown },
): void {
  // Loading a large app makes thousands of reads, and one frame is enough to know them.
  const mayBeLoader = monitors.isModuleLoadingQuiet && LOADER_APIS.has(point.name);
  if (mayBeLoader && isLoaderFrame(captureStack(point.wrapper, 1)[0])) return point.sampler.refund();
  const frames = callerFrames(point);
  const { count, totalMs, inCallback } = sample;
  const durationMs = (totalMs / count) * inCallback;
  const call: Call = {
    api: point.api,
    frames,
    stack: hashStack(frames, point.name),
    startedAt,
    endedAt,
    durationMs,
    waitedMs,
    calls: inCallback,
    tally: { count, totalMs, maxMs: durationMs, estimated: count > 1 },
    paths: pathsOf(point, first),
    isStdio: isStdio(point, first),
    isSuppressed: host.suppression.current() !== undefined,
  };
  monitors.forEach((monitor) => {
    if (monitor.onCall(call, hangs.end(monitor, 'call'))) point.sampler.refund();
  });
}
