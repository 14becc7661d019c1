// The hot path: this runs around every synchronous call in the process.
import { WARNING_MS } from '../../harm';
import type { Slot } from '../../util/patch';
import { now } from '../../util/runtime';
import { type AnyFunction, compileWrapper, type Token } from '../../util/wrapper';
import type { StackCopy } from '../probe/stack-copy';
import type { Thread } from '../thread';
import type { BlockingApi } from '../turn';
import { frozenMsInCall } from './call-freeze';
import type { CallRecorder } from './call-recorder';
import { CallWait } from './call-wait';
import { beginIdleWait, endIdleWait, IDLE, isIdleWait } from './idle-wait';
import { ApiUse } from './sampler';
import { callerStack, isStdio, type WrappedApi } from './wrapped-api';

export type Interception = { api: BlockingApi } & Partial<
  Pick<WrappedApi, 'isWriter' | 'mayHangUnseen' | 'mayBeIdle'>
>;
export type Intercept = (original: AnyFunction, slot: Slot, interception: Interception) => AnyFunction;

export function createInterceptor(thread: Thread, recorder: CallRecorder): Intercept {
  const { callbacks, callClock, hangs, probeGate, subscribers, suppression } = thread;
  const { sampler } = recorder;
  const wait = new CallWait(thread.cpuWait, now);

  function before(wrapped: WrappedApi, _first: unknown, _second: unknown, isNew: boolean): Token | undefined {
    if (isNew || callClock.isOpen || !wrapped.slot.isActive || subscribers.running.length === 0)
      return undefined;
    if (wrapped.mayBeIdle && isIdleWait(callerStack(wrapped))) return beginIdleWait(thread);
    const suppressedBy = suppression.currentQuickly();
    if (suppressedBy !== undefined && (suppressedBy === 'self' || !subscribers.isExplaining))
      return undefined;
    // Deno has no watchdog to link to, so the stack is never one of Deno's.
    if (wrapped.mayHangUnseen && !suppressedBy && hangs.link)
      hangs.offerCall(wrapped.api, callerStack(wrapped) as StackCopy);
    return callClock.open(wrapped.api, wrapped.wrapper, wait.begin(sampler.isPassingOver));
  }

  function after(wrapped: WrappedApi, token: Token | undefined, first: unknown): void {
    if (token === IDLE) return endIdleWait(thread);
    probeGate.runWaitingProbe();
    if (token === undefined) return;
    const endedAt = now();
    // Only a call that took a while can have had a wait for a CPU, a freeze or a hang in it.
    const tookAWhile = endedAt - callClock.startedAt >= WARNING_MS || wrapped.mayHangUnseen;
    const waitMs = tookAWhile ? wait.end(callClock.startedAt, endedAt) : 0;
    if (tookAWhile) callClock.skip(frozenMsInCall(thread.shared, callClock.startedAt, endedAt, waitMs));
    const { startedAt } = callClock;
    const durationMs = endedAt - startedAt;
    const isBrief = durationMs < WARNING_MS && !wrapped.mayHangUnseen;
    const isReportable =
      durationMs >= subscribers.minDurationMs &&
      !(durationMs < subscribers.quietStdioMs && isStdio(wrapped, first));
    callClock.countUpTo(endedAt, isReportable);
    // The call may have been offered to the watchdog as a hang. Withdrawing the offer tells if it was sent.
    const sentEarlyFor = tookAWhile ? thread.hangClaims.withdraw(subscribers.running, 'call') : undefined;
    if (!isReportable && isBrief && !subscribers.isExplaining) return;
    if (!isBrief) sampler.noteCall(wrapped.use, startedAt, durationMs);
    else if (!sampler.wantsStack(wrapped.use, startedAt, durationMs)) return;

    callbacks.watch();
    recorder.record(wrapped, first, {
      startedAt,
      endedAt,
      waitMs,
      sentEarlyFor: sentEarlyFor ?? [],
      isSampled: isBrief,
    });
    // The time that recording took is added too, so that no probe reports it as a stall.
    callClock.countUpTo(now(), true);
    sampler.resume(callClock.startedAt);
  }

  const wrap = compileWrapper({ before, after });
  return (original, slot, { api, isWriter = false, mayHangUnseen = false, mayBeIdle = false }) => {
    const wrapped = {
      name: api.name,
      api,
      isWriter,
      mayHangUnseen,
      mayBeIdle,
      slot,
      use: new ApiUse(),
      wrapper: original,
    };
    wrapped.wrapper = wrap(original, wrapped);
    return wrapped.wrapper;
  };
}
