// How the laps that probes copy become a sample's times.
import { expect, test } from 'vitest';
import { toLoopSamples } from '../../src/analysis/samples.ts';

const lap = (busyMs, more) => ({ spanMs: busyMs, busyMs, frozenMs: 0, callMs: 0, waitedMs: 0, ...more });

/** The last lap is the callback's tail. Gives each sample's held time, weight and wait. */
function timesOf(...laps) {
  const copied = laps.slice(0, -1).map((each) => ({ at: 0, postedAt: 0, lap: each, stack: [], owners: [] }));
  return toLoopSamples(copied, [], laps.at(-1)).map(({ heldMs, weightMs, waitMs }) => [
    heldMs,
    weightMs,
    waitMs,
  ]);
}

test.each([
  [
    'the tail goes to the last sample',
    [lap(5), lap(5), lap(3)],
    [
      [5, 5, 0],
      [8, 8, 0],
    ],
  ],
  ['time in calls has no weight', [lap(50, { callMs: 40 }), lap(0)], [[50, 10, 0]]],
  ['frozen time does not count', [lap(900, { frozenMs: 850 }), lap(0)], [[50, 50, 0]]],
  [
    'a wait that delayed a probe goes to that probe',
    [lap(100), lap(5, { waitedMs: 95 }), lap(0)],
    [
      [100, 100, 95],
      [5, 5, 0],
    ],
  ],
  [
    'a wait that does not fit there stays',
    [lap(5), lap(100, { waitedMs: 90 }), lap(0)],
    [
      [5, 5, 5],
      [100, 100, 85],
    ],
  ],
  [
    'a watchdog that waited for a CPU too is no sign of a freeze',
    [lap(300, { frozenMs: 200 }), lap(1, { waitedMs: 280 })],
    [[301, 301, 280]],
  ],
])('%s', (_, laps, expected) => {
  expect(timesOf(...laps)).toEqual(expected);
});
