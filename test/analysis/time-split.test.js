// How the intervals that probes copy become the code's own time, garbage collection and waiting for a CPU.
import { describe, expect, test } from 'vitest';
import { measureProbes, splitTime } from '../../src/analysis/time-split.ts';
import { harmOf } from '../../src/harm.ts';

const split = (pausedMs, cpuWaitMs) => splitTime({ heldMs: 1000, codeMs: 1000, cpuWaitMs }, pausedMs);

test.each([
  [0, 0, [1000, 0, 0]],
  [400, 0, [600, 400, 0]],
  [0, 750, [250, 0, 750]],
  [400, 750, [150, 100, 750]],
  [Infinity, 750, [0, 250, 750]],
])('a second with %d ms of collections and %d ms of waiting is split into %j', (pausedMs, waitMs, times) => {
  const { ownMs, gcMs, cpuWaitMs } = split(pausedMs, waitMs);
  expect([ownMs, gcMs, cpuWaitMs]).toEqual(times);
});

test.each([
  [0, 995, 'warning'],
  [995, 0, 'warning'],
  [999.5, 0, 'info'],
  [950, 100, 'error'],
])(
  'a call of 1 s that waited %d ms, in collections of %d ms, has the level %s',
  (waitMs, pausedMs, level) => {
    expect(harmOf('call', split(pausedMs, waitMs).ownMs)).toBe(level);
  },
);

describe("each probe's held time, time in code and wait", () => {
  const interval = (busyMs, more) => ({
    spanMs: busyMs,
    busyMs,
    frozenMs: 0,
    callMs: 0,
    waitedMs: 0,
    ...more,
  });

  // prettier-ignore
  test.each([
    ['time in calls is not in code', [interval(50, { callMs: 40 })], [[50, 10, 0]]],
    ['frozen time does not count', [interval(900, { frozenMs: 850 })], [[50, 50, 0]]],
    ['a wait that delayed a probe goes to that probe', [interval(100), interval(5, { waitedMs: 95 })], [[100, 100, 95], [5, 5, 0]]],
    ['a wait that does not fit there stays', [interval(5), interval(100, { waitedMs: 90 })], [[5, 5, 5], [100, 100, 85]]],
    ['a watchdog that waited for a CPU too is no sign of a freeze', [interval(300, { frozenMs: 200 }), interval(1, { waitedMs: 280 })], [[300, 300, 280], [1, 1, 0]]],
  ])('%s', (_, intervals, expected) => {
    const measured = measureProbes({ probes: intervals.map((each) => ({ interval: each })) });
    expect(measured.map(({ heldMs, codeMs, cpuWaitMs }) => [heldMs, codeMs, cpuWaitMs])).toEqual(expected);
  });
});
