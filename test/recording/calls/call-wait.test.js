import { expect, test } from 'vitest';
import { CallWait } from '../../../src/recording/calls/call-wait.ts';

/** A thread whose clock and total wait move only as told. `losses` are the waits that follow its next reads. */
function newThread() {
  const thread = { at: 0, waitedMs: 0, reads: 0, losses: [] };
  thread.wait = (ms) => ((thread.at += ms), (thread.waitedMs += ms));
  const read = () => {
    const { waitedMs } = thread;
    thread.reads++;
    thread.wait(thread.losses.shift() ?? 0);
    return waitedMs;
  };
  thread.meter = new CallWait({ read }, () => thread.at);
  thread.call = (ownMs, waitMs) => {
    const startedAt = thread.meter.begin();
    thread.at += ownMs;
    thread.wait(waitMs);
    return thread.meter.end(startedAt, thread.at);
  };
  return thread;
}

test('a call has its own wait, and none from before it', () => {
  const thread = newThread();
  expect(thread.call(5, 40)).toBe(40);
  thread.wait(500);
  expect(thread.call(30, 0)).toBe(0);
});

test.each([
  ['before', [50]],
  ['after', [0, 50]],
])("a wait in the reading %s the call is not the call's", (_, losses) => {
  expect(Object.assign(newThread(), { losses }).call(30, 7)).toBe(7);
});

test('quick calls share a reading, and reads that are always slow come to an end', () => {
  const thread = newThread();
  for (; thread.at < 20; thread.at += 1 / 64) thread.meter.begin();
  expect(thread.reads).toBe(10);
  thread.losses = Array(100).fill(5);
  thread.meter.begin();
  expect(thread.reads).toBe(13);
});

test('calls that are expected to be cheap read nothing, but for the few after a slow one', () => {
  const thread = newThread();
  const readsOfCheapCalls = () => {
    const before = thread.reads;
    for (let call = 0; call < 100; call++) ((thread.at += 5), thread.meter.begin(true));
    return thread.reads - before;
  };
  expect([readsOfCheapCalls(), thread.call(5, 0), readsOfCheapCalls()]).toEqual([0, 0, 8]);
});
