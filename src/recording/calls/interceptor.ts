// The hot path: this runs around every synchronous call in the process.
import type { BlockingApi } from '../../policy/block';
import { WARNING_MS } from '../../harm';
import type { StackCopy } from '../probe/stack-copy';
import type { Slot } from '../../util/patch';
import { now } from '../../util/runtime';
import { type AnyFunction, compileWrapper, type Token } from '../../util/wrapper';
import { takeBack } from '../watchdog/hang-claims';
import type { Parts } from '../../detectors/parts';
import { frozenMsInCall } from './call-freeze';
import { ApiUse } from '../../detectors/calls/call-picker';
import { CallWait } from './call-wait';
import { beginIdleWait, endIdleWait, IDLE, isIdleWait } from './idle-wait';
import { callerStack, isStdio, type Point } from './wrapped-api';
import type { CallRecorder } from './call-recorder';

export type Interception = { api: BlockingApi } & Partial<
  Pick<Point, 'isWriter' | 'mayHangUnseen' | 'mayBeIdle'>
>;
export type Intercept = (original: AnyFunction, slot: Slot, interception: Interception) => AnyFunction;

export function createInterceptor(parts: Parts, recorder: CallRecorder): Intercept {
  const { host, monitors, hangs, waitingProbe, callClock } = parts;
  const { suppression, callbacks } = host;
  const { picker } = recorder;
  const wait = new CallWait(host.cpuWait, now);

  function before(point: Point, _first: unknown, _second: unknown, isNew: boolean): Token | undefined {
    if (isNew || callClock.isOpen || !point.slot.isActive || monitors.running.length === 0) return undefined;
    if (point.mayBeIdle && isIdleWait(callerStack(point))) return beginIdleWait(parts);
    const suppressedBy = suppression.currentQuickly();
    if (suppressedBy !== undefined && (suppressedBy === 'self' || !monitors.isExplaining)) return undefined;
    // Deno has no watchdog to link to, so the stack is never one of Deno's.
    if (point.mayHangUnseen && !suppressedBy && hangs.link)
      hangs.offerCall(point.api, callerStack(point) as StackCopy);
    return callClock.open(point.api, point.wrapper, wait.begin(picker.isPassingOver));
  }

  function after(point: Point, token: Token | undefined, first: unknown): void {
    if (token === IDLE) return endIdleWait(parts);
    waitingProbe.letIn();
    if (token === undefined) return;
    const endedAt = now();
    const looksSlow = endedAt - callClock.startedAt >= WARNING_MS || point.mayHangUnseen;
    const waitMs = looksSlow ? wait.end(callClock.startedAt, endedAt) : 0;
    if (looksSlow) callClock.skip(frozenMsInCall(parts.shared, callClock.startedAt, endedAt, waitMs));
    const { startedAt } = callClock;
    const durationMs = endedAt - startedAt;
    const isSlow = durationMs >= WARNING_MS || point.mayHangUnseen;
    const isCounted =
      durationMs >= monitors.minDurationMs && !(durationMs < monitors.quietStdioMs && isStdio(point, first));
    callClock.lap(endedAt, isCounted);
    const earlySends = looksSlow ? takeBack(monitors.running, 'call') : undefined;
    if (!isCounted && !isSlow && !monitors.isExplaining) return;
    const pick = isSlow
      ? picker.pickSlow(point.use, startedAt, durationMs, monitors.isExhaustive)
      : picker.pick(point.use, startedAt, durationMs, monitors.isExhaustive);
    if (pick === undefined) return;

    callbacks.watch();
    recorder.record(point, first, { ...pick, startedAt, endedAt, waitMs, earlySends });
    callClock.lap(now(), true);
    picker.resume(callClock.startedAt);
  }

  const wrap = compileWrapper({ before, after });
  return (original, slot, { api, isWriter = false, mayHangUnseen = false, mayBeIdle = false }) => {
    const point = {
      name: api.name,
      api,
      isWriter,
      mayHangUnseen,
      mayBeIdle,
      slot,
      use: new ApiUse(),
      wrapper: original,
    };
    return (point.wrapper = wrap(original, point));
  };
}
