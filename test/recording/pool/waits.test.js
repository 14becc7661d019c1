import { expect, test } from 'vitest';
import { poolSizeFor } from '../../../src/recording/pool/pool-size.ts';
import { TaskKinds } from '../../../src/recording/pool/task-kinds.ts';
import { Waits } from '../../../src/recording/pool/waits.ts';

const clocks = (at, more) => ({ at, idleMs: 0, frozenMs: 0, cpuWaitMs: 0, ...more });

test.each([
  ['an idle loop', { idleMs: 700 }, undefined, [700]],
  ['a busy loop that has looked for I/O', {}, 650, [650]],
  ['a held loop', {}, undefined, []],
  ['a frozen process', { idleMs: 700, frozenMs: 450 }, undefined, [250]],
  ['a lack of CPU', { idleMs: 700, cpuWaitMs: 600 }, undefined, []],
])('a wait of 700 ms under %s', (_, totals, stillWaitingAt, longMs) => {
  const waits = new Waits(() => 200);
  waits.begin(clocks(0));
  waits.measure(clocks(700, totals), stillWaitingAt);
  expect([waits.end(), waits.longMs]).toEqual([longMs.length > 0, longMs]);
});

test.each([
  [60_499, true],
  [60_500, false],
])('two waits of 500 ms, the second still running at %i ms, are an issue: %s', (at, isIssue) => {
  const waits = new Waits(() => 200);
  waits.begin(clocks(0));
  waits.measure(clocks(500), 500);
  waits.end();
  waits.begin(clocks(at - 500));
  waits.measure(clocks(at), at);
  waits.forgetOld(at);
  expect(waits.isIssue).toBe(isIssue);
});

test.each([
  [
    'the slow kind, however many quick tasks follow it',
    [
      ['Brotli', 100, 0],
      ['fs', 101, 0],
      ['fs', 102, 0],
    ],
    ['Brotli'],
  ],
  [
    'two slow kinds',
    [
      ['zlib', 40, 0],
      ['Scrypt', 100, 0],
    ],
    ['Scrypt', 'zlib'],
  ],
  [
    'no task that ends in a free pool',
    [
      ['Brotli', 100, 0],
      ['addon', 900, undefined],
    ],
    ['Brotli'],
  ],
  [
    'no task for its time before the pool was full',
    [
      ['Brotli', 100, 0],
      ['addon', 900, 890],
    ],
    ['Brotli'],
  ],
  [
    'nothing behind unseen work',
    [
      [undefined, 100, 0],
      ['fs', 110, 0],
    ],
    [],
  ],
])('the kinds of task name %s', (_, endings, dominant) => {
  const kinds = new TaskKinds(0);
  for (const ending of endings) kinds.noteEnd(...ending);
  expect(kinds.dominant).toEqual(dominant);
});

test.each([
  ['none was timed', [], ['fs']],
  ['the timed ones were slow', [600, 600, 600, 600, 0], ['fs']],
  ['the timed ones were quick', [0, 1, 0], []],
  ["one seemed slow, as a worker's task slipped in ahead of it", [0, 600, 0], []],
])('file tasks that end 2 s of quiet spells, where %s', (_, runsMs, dominant) => {
  const kinds = new TaskKinds(0);
  kinds.noteEnd('fs', 2000, 0);
  for (const runMs of runsMs) kinds.noteTimedFile(runMs);
  expect(kinds.dominant).toEqual(dominant);
});

test('the size of the pool is read as libuv reads it', () => {
  expect([undefined, '16', '0', '', 'many', '5000', '-1'].map(poolSizeFor)).toEqual([
    4, 16, 1, 1, 1, 1024, 1024,
  ]);
});
