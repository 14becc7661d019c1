// The hot path: this runs around every synchronous call in the process.
import { executionAsyncId } from 'node:async_hooks';
import { types } from 'node:util';
import type { Call } from '../monitor/blocking-monitor';
import { isLoaderFrame } from '../monitor/exemptions';
import { forEachMonitor, monitors } from '../monitor/monitors';
import { currentExcuse, currentExcuseQuickly } from '../monitor/suppression';
import { type BlockingApi, type RunningCall, timeline } from '../monitor/timeline';
import { captureStack } from '../stack/capture';
import type { Frame } from '../stack/frame';
import type { AnyFunction, Slot } from '../util/patch';
import { now } from '../util/runtime';
import { Sampler } from './sampler';

export interface Interception {
  api: BlockingApi;
  isWriter?: boolean | undefined;
  mayHangUnseen?: boolean | undefined;
}

interface Point extends Interception, RunningCall {
  slot: Slot;
  sampler: Sampler;
}

const ALWAYS_CAPTURED_MS = 1;
// Calls this close together are one loop of calls, and the time between them is no stall of its own.
const TIGHT_LOOP_GAP_MS = 0.005;
const LOADER_APIS = new Set(['fs.readFileSync', 'fs.realpathSync']);
const last = { endedAt: 0.0 };
const { apply, construct } = Reflect;

function isStdio(target: unknown): boolean {
  return target === 1 || target === 2 || target === '/dev/stdout' || target === '/dev/stderr';
}

/** V8 cannot cut a stack at a proxy or a bound function. */
function isPlainFunction(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !types.isProxy(value) && !value.name.startsWith('bound ');
}

/** Whoever wrapped the API on top of us is not its caller. */
function callerFrames({ slot, wrapper }: Point): Frame[] {
  const outermost = slot.current();
  const frames = outermost !== wrapper && isPlainFunction(outermost) ? captureStack(outermost) : [];
  return frames.length > 0 ? frames : captureStack(wrapper);
}

function report(point: Point, startedAt: number, durationMs: number, weight: number, stdio: boolean): void {
  // Loading a large app makes thousands of reads, and one frame is enough to know them.
  const isLoader =
    monitors.exemptsModuleLoading &&
    LOADER_APIS.has(point.api.name) &&
    isLoaderFrame(captureStack(point.wrapper, 1)[0]);
  let isWorthIt = isLoader;
  if (!isLoader) {
    const call: Call = {
      api: point.api,
      frames: callerFrames(point),
      startedAt,
      durationMs,
      weight,
      callbackId: executionAsyncId(),
      isStdio: stdio,
      excuse: currentExcuse(),
    };
    forEachMonitor((monitor) => {
      if (monitor.onCall(call)) isWorthIt = true;
    });
  }
  if (isWorthIt) point.sampler.refund();
}

function afterCall(point: Point, startedAt: number, firstArgument: unknown): void {
  const endedAt = now();
  const durationMs = endedAt - startedAt;
  const stdio = point.isWriter === true && isStdio(firstArgument);
  const counts = durationMs >= monitors.minDurationMs && !(stdio && durationMs < monitors.stdioExemptMs);
  if (counts) {
    timeline.callMs += startedAt - last.endedAt < TIGHT_LOOP_GAP_MS ? endedAt - last.endedAt : durationMs;
    last.endedAt = endedAt;
  } else if (!monitors.isExplaining && durationMs < ALWAYS_CAPTURED_MS && !point.mayHangUnseen) return;

  const isExact = durationMs >= ALWAYS_CAPTURED_MS || monitors.isExhaustive || point.mayHangUnseen;
  const weight = isExact ? 1 : point.sampler.weigh(endedAt, executionAsyncId(), firstArgument);
  if (weight === 0) return;
  timeline.callStartedAt = endedAt;
  report(point, startedAt, durationMs, weight, stdio);
  last.endedAt = now();
  timeline.callMs += last.endedAt - endedAt;
}

function announce(point: Point): void {
  const post = monitors.postHang;
  if (!post || currentExcuse()) return;
  const frames = callerFrames(point);
  forEachMonitor(({ hangs }) => hangs.watchCall(point.api, frames, 0, post));
}

function isWatched(): boolean {
  if (timeline.call !== undefined || monitors.running.length === 0) return false;
  const excuse = currentExcuseQuickly();
  return excuse === undefined || (monitors.isExplaining && excuse === 'suppressed');
}

export function intercept(original: AnyFunction, slot: Slot, interception: Interception): AnyFunction {
  const { api, isWriter, mayHangUnseen } = interception;
  const point: Point = { api, isWriter, mayHangUnseen, wrapper, slot, sampler: new Sampler() };

  function wrapper(this: unknown, ...args: unknown[]): unknown {
    if (new.target) return construct(original, args, new.target === wrapper ? original : new.target);
    if (!slot.isActive || !isWatched()) return apply(original, this, args);
    let startedAt = (timeline.callStartedAt = now());
    timeline.call = point;
    try {
      if (mayHangUnseen) {
        try {
          announce(point);
          startedAt = now();
        } catch {
          // Too little stack is left for us, but there may be enough for the call.
        }
      }
      return apply(original, this, args);
    } finally {
      try {
        afterCall(point, startedAt, args[0]);
      } catch {
        // As above. The call's own result or error stands.
      }
      timeline.call = undefined;
    }
  }
  return wrapper;
}
