// Times the functions of addons that block by their very name, such as bcrypt's `compare_sync`. Unlike a call of
// Node's, such a call stays part of any stall around it, and hides no call that is made inside it.
import { isCheap } from '../../harm';
import type { MakeWrapper } from '../../util/patch';
import { now } from '../../util/runtime';
import { compileWrapper, type Token } from '../../util/wrapper';
import type { Thread } from '../thread';
import { frozenMsInCall } from './call-freeze';
import type { CallRecorder } from './call-recorder';
import { CallWait } from './call-wait';
import { ApiUse } from './sampler';
import type { WrappedApi } from './wrapped-api';

/** Takes the function's full name and its addon's package. */
export type TimeAddon = (name: string, packageName: string | undefined) => MakeWrapper;

const PLAIN = { isWriter: false, mayHangUnseen: false, mayBeIdle: false };

export function createAddonTimer(thread: Thread, recorder: CallRecorder): TimeAddon {
  const { callbacks, callClock, probeGate, subscribers, suppression } = thread;
  const wait = new CallWait(thread.cpuWait, now);

  function before({ slot }: WrappedApi): (Token & { startedAt: number }) | undefined {
    // The call may be inside a function that the app has marked, which is then the one to report.
    if (callClock.isOpen || !slot.isActive || subscribers.running.length === 0) return undefined;
    return { isOpen: true, startedAt: wait.begin(!recorder.sampler.isExhaustive) };
  }

  function after(wrapped: WrappedApi, token: Token | undefined): void {
    const endedAt = now();
    probeGate.runWaitingProbe();
    const { startedAt: calledAt = endedAt } = (token ?? {}) as { startedAt?: number };
    if (isCheap(endedAt - calledAt) || suppression.current() !== undefined) return;
    const waitMs = wait.end(calledAt, endedAt);
    const startedAt = calledAt + frozenMsInCall(thread.shared, calledAt, endedAt, waitMs);
    if (isCheap(endedAt - startedAt - waitMs)) return;
    callbacks.watch();
    recorder.record(wrapped, undefined, { startedAt, endedAt, waitMs, sentEarlyFor: [], isSampled: false });
  }

  const wrap = compileWrapper({ before, after });
  return (name, packageName) => (original, slot) => {
    const api = { name, suggestion: '', addon: { package: packageName } };
    const wrapped = { ...PLAIN, name, package: packageName, api, slot, use: new ApiUse(), wrapper: original };
    wrapped.wrapper = wrap(original, wrapped);
    return wrapped.wrapper;
  };
}
