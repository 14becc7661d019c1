// The hot path: this runs around every synchronous call in the process.
/* eslint-disable prefer-rest-params -- V8 passes `arguments` on without making an array */
import { executionAsyncId } from 'node:async_hooks';
import { types } from 'node:util';
import type { Call } from '../../monitor/monitor';
import { isLoaderFrame } from '../../policy/module-loading';
import { explain, forEachMonitor, monitors } from '../../monitor/monitors';
import { currentExcuse, currentExcuseQuickly } from '../../monitor/suppression';
import { type BlockingApi, type RunningCall, timeline } from '../../monitor/timeline';
import { captureStack } from '../../stack/capture/capture';
import type { Frame } from '../../stack/frame';
import type { AnyFunction, Slot } from '../../util/patch';
import { now } from '../../util/runtime';
import { MAX_PLACES, Sampler } from './sampling/sampler';

export interface Interception {
  api: BlockingApi;
  isWriter?: boolean | undefined;
  mayHangUnseen?: boolean | undefined;
}

interface Point extends RunningCall {
  isWriter: boolean;
  mayHangUnseen: boolean;
  slot: Slot;
  sampler: Sampler;
}

const ALWAYS_CAPTURED_MS = 1;
// Calls this close together are one loop of calls, and the time between them is no stall of its own.
const TIGHT_LOOP_GAP_MS = 0.005;
const MAX_PLACE_FRAMES = 32;
const LOADER_APIS = new Set(['fs.readFileSync', 'fs.realpathSync']);
const last = { callEndedAt: 0.0, countedUntil: 0.0 };
const { apply, construct } = Reflect;

function isStdio({ isWriter }: Point, target: unknown): boolean {
  return isWriter && (target === 1 || target === 2 || target === '/dev/stdout' || target === '/dev/stderr');
}

function isExact({ mayHangUnseen }: Point, durationMs: number): boolean {
  return durationMs >= ALWAYS_CAPTURED_MS || monitors.isExhaustive || mayHangUnseen;
}

/** After an `await`, Node may have no id for the callback. */
function runId(): number {
  return executionAsyncId() || -1 - timeline.requests;
}

/** V8 cannot cut a stack at a proxy or a bound function. */
function isPlainFunction(value: unknown): value is AnyFunction {
  return typeof value === 'function' && !types.isProxy(value) && !value.name.startsWith('bound ');
}

/** Whoever wrapped the API on top of us is not its caller. */
function callerFrames({ slot, wrapper }: Point, limit?: number): Frame[] {
  const outermost = slot.current();
  const frames = outermost !== wrapper && isPlainFunction(outermost) ? captureStack(outermost, limit) : [];
  return frames.length > 0 ? frames : captureStack(wrapper, limit);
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

function sample(point: Point, firstArgument: unknown): void {
  const startedAt = timeline.callStartedAt;
  const endedAt = last.callEndedAt;
  const durationMs = endedAt - startedAt;
  timeline.callStartedAt = endedAt;
  const weight = isExact(point, durationMs) ? 1 : point.sampler.weigh(endedAt, runId(), firstArgument);
  if (weight > 0) report(point, startedAt, durationMs, weight, isStdio(point, firstArgument));
  last.countedUntil = now();
  timeline.callMs += last.countedUntil - endedAt;
}

/** Counts the call that has just ended, and says whether it needs a closer look. */
function endCall(point: Point, firstArgument: unknown): boolean {
  const endedAt = (last.callEndedAt = now());
  const startedAt = timeline.callStartedAt;
  const durationMs = endedAt - startedAt;
  const isExemptWrite = isStdio(point, firstArgument) && durationMs < monitors.stdioExemptMs;
  if (durationMs >= monitors.minDurationMs && !isExemptWrite) {
    timeline.callMs +=
      startedAt - last.countedUntil < TIGHT_LOOP_GAP_MS ? endedAt - last.countedUntil : durationMs;
    last.countedUntil = endedAt;
  } else if (!monitors.isExplaining && durationMs < ALWAYS_CAPTURED_MS && !point.mayHangUnseen) return false;
  return isExact(point, durationMs) || !point.sampler.passesOver(endedAt, runId(), firstArgument);
}

function announce(point: Point): void {
  const post = monitors.postHang;
  if (!post || currentExcuse()) return;
  const frames = callerFrames(point);
  forEachMonitor(({ hangs }) => hangs.watchCall(point.api, frames, 0, post));
  timeline.callStartedAt = now();
}

function isWatched(): boolean {
  if (timeline.call !== undefined || monitors.running.length === 0) return false;
  const excuse = currentExcuseQuickly();
  return excuse === undefined || (monitors.isExplaining && excuse === 'suppressed');
}

export function intercept(original: AnyFunction, slot: Slot, interception: Interception): AnyFunction {
  const { api, isWriter = false, mayHangUnseen = false } = interception;
  const sampler = new Sampler(
    () => callerFrames(point, Math.min(api.callSiteDepth ?? Infinity, MAX_PLACE_FRAMES)),
    () =>
      explain(`${api.name} is called from more than ${MAX_PLACES} places; the others cost more to count.`),
  );
  const point: Point = { api, isWriter, mayHangUnseen, wrapper, slot, sampler };

  function wrapper(this: unknown, firstArgument?: unknown): unknown {
    if (new.target) return construct(original, arguments, new.target === wrapper ? original : new.target);
    if (!slot.isActive || !isWatched()) return apply(original, this, arguments);
    timeline.callStartedAt = now();
    timeline.call = point;
    try {
      if (mayHangUnseen) {
        try {
          announce(point);
        } catch {
          // Too little stack is left for us, but there may be enough for the call.
        }
      }
      return apply(original, this, arguments);
    } finally {
      try {
        if (endCall(point, firstArgument)) sample(point, firstArgument);
      } catch {
        // As above. The call's own result or error stands.
      }
      timeline.call = undefined;
    }
  }
  return wrapper;
}
