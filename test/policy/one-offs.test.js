import { expect, test } from 'vitest';
import { OneOffs } from '../../src/policy/module-loading.ts';
import { tallyOf } from '../../src/monitor/occurrence.ts';

test.each([
  [
    'calls within 10 ms',
    [
      [0, 1],
      [9, 2],
    ],
    [true, true],
  ],
  [
    'a site that comes again, from then on',
    [
      [0, 1],
      [10, 2],
      [11, 2],
    ],
    [true, false, false],
  ],
  [
    'a site that comes every few milliseconds',
    [
      [0, 1],
      [6, 2],
      [12, 3],
    ],
    [true, true, false],
  ],
  [
    'a cache filled slowly in one callback',
    [
      [0, 1],
      [40, 1],
      [100, 1],
    ],
    [true, true, false],
  ],
  ['a call of 1 ms', [[0, 1, 1]], [false]],
])('%s', (_, calls, excused) => {
  const oneOffs = new OneOffs();
  const judge = ([startedAt, callbackId, ms = 0.5]) =>
    oneOffs.excuses('site', { startedAt, callbackId, tally: tallyOf(ms) });
  expect(calls.map(judge)).toEqual(excused);
});
