// A process can be stopped at any instruction of either thread, and both threads wake at the same moment.
import { expect, test, vi } from 'vitest';
import { frozenMsInCall } from '../../../src/recording/calls/call-freeze.ts';
import { frozenMs, newSharedState, TIME } from '../../../src/recording/watchdog/shared-state.ts';
import { ThreadWatch } from '../../../src/recording/watchdog/thread-watch.ts';

const clock = vi.hoisted(() => ({ at: 0 }));
vi.mock('../../../src/util/runtime.ts', async (importOriginal) => ({
  ...(await importOriginal()),
  clockWithOffset: () => () => clock.at,
}));

/** The watchdog has just woken, at 1000 ms. Its thread's heartbeat is never late. */
function watchdogAwake() {
  const shared = newSharedState();
  Object.assign(shared.times, { [TIME.probeDelay]: 60, [TIME.lastBeat]: Infinity });
  const watch = new ThreadWatch({ shared, clockOffsetMs: 0 });
  clock.at = 1000;
  watch.wake();
  return { shared, watch };
}

test.each([
  ['a freeze counts', 1800, 800],
  ['its own work is no freeze', 1010, 0],
])('while the watchdog is awake, %s', (_, asleepAt, expectedMs) => {
  const { shared, watch } = watchdogAwake();
  clock.at = asleepAt;
  watch.expectWakeIn(60);
  expect([frozenMs(shared, asleepAt), frozenMsInCall(shared, 1000, asleepAt, 0)]).toEqual([
    expectedMs,
    expectedMs,
  ]);
});

test.each([
  ['a call', (shared) => frozenMsInCall(shared, 1060, 1860, 0)],
  ['a stall', (shared) => frozenMs(shared, 1860)],
])('%s misses no freeze, between whichever two of its reads the watchdog wakes', (_, frozenMsOf) => {
  const results = [0, 1, 2, 3].map((readsBefore) => {
    const { shared, watch } = watchdogAwake();
    watch.expectWakeIn(60);
    clock.at = 1860;
    let reads = 0;
    const get = (times, index) => {
      if (reads++ === readsBefore) watch.wake();
      return times[index];
    };
    return frozenMsOf({ ...shared, times: new Proxy(shared.times, { get }) });
  });
  expect(Math.min(...results)).toBe(800);
});

test('a freeze that comes just after a probe has read the clock belongs to the next sample', () => {
  const { shared, watch } = watchdogAwake();
  watch.expectWakeIn(60);
  clock.at = 1860;
  watch.wake();
  expect([1050, 1460, 1870].map((at) => frozenMs(shared, at))).toEqual([0, 400, 800]);
});
