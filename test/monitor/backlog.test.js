import { expect, test } from 'vitest';
import { Backlog } from '../../src/monitor/backlog.ts';
import { tallyOf } from '../../src/policy/harm.ts';

/** One callback at the time `startedAt`, with a call of each duration. */
const batch = (signature, startedAt, durations = [1]) => ({
  signature,
  occurrences: durations.map((durationMs) => ({ startedAt, durationMs, tally: tallyOf(durationMs) })),
});

function takeAll(backlog) {
  const batches = [];
  while (backlog.first) batches.push(backlog.take());
  return batches;
}

const timesAndCounts = (backlog) =>
  takeAll(backlog).map(({ occurrences: [{ startedAt, tally }] }) => [startedAt, tally.count]);

test('a busy site takes only its entries, in order, and the last counts the rest', () => {
  const backlog = new Backlog(10, 3);
  for (let at = 0; at < 1000; at++) expect(backlog.add(batch(7, at))).toBe(true);
  backlog.add(batch(8, 1000));
  expect(timesAndCounts(backlog)).toEqual([
    [0, 1],
    [1, 1],
    [2, 998],
    [1000, 1],
  ]);
});

test('a merge keeps the longest callback, and adds up each of its calls apart', () => {
  const backlog = new Backlog(10, 1);
  for (const each of [batch(7, 0, [1, 2]), batch(7, 1, [6, 1]), batch(7, 2, [1, 3])]) backlog.add(each);
  expect(takeAll(backlog).map(({ occurrences }) => occurrences)).toEqual([
    [
      { startedAt: 1, durationMs: 6, tally: { count: 3, totalMs: 8, maxMs: 6, estimated: false } },
      { startedAt: 1, durationMs: 1, tally: { count: 3, totalMs: 6, maxMs: 3, estimated: false } },
    ],
  ]);
});

test('batches with no signature are never merged', () => {
  const backlog = new Backlog(3, 1);
  expect([0, 1, 2, 3].map((at) => backlog.add(batch(undefined, at)))).toEqual([true, true, true, false]);
  expect(timesAndCounts(backlog)).toEqual([0, 1, 2].map((at) => [at, 1]));
});

test('the limit counts calls; when full it refuses new sites and still counts known ones', () => {
  const backlog = new Backlog(3, Infinity);
  backlog.add(batch(7, 0, [1, 1]));
  expect(backlog.isFull).toBe(false);
  backlog.add(batch(8, 1));
  expect([backlog.isFull, backlog.add(batch(9, 2)), backlog.add(batch(8, 3))]).toEqual([true, false, true]);
  backlog.take();
  expect([backlog.isFull, backlog.add(batch(9, 4))]).toEqual([false, true]);
  expect(timesAndCounts(backlog)).toEqual([
    [1, 2],
    [4, 1],
  ]);
});

test('nothing is merged into a batch that has been taken', () => {
  const backlog = new Backlog(10, 1);
  backlog.add(batch(7, 0));
  const taken = backlog.take();
  backlog.add(batch(7, 1));
  expect([taken, ...takeAll(backlog)]).toEqual([batch(7, 0), batch(7, 1)]);
});

test('clear leaves it as new', () => {
  const backlog = new Backlog(2, 1);
  for (const signature of [7, 8]) backlog.add(batch(signature, 0));
  backlog.clear();
  expect([backlog.first, backlog.take(), backlog.isFull]).toEqual([undefined, undefined, false]);
  backlog.add(batch(7, 1));
  expect(timesAndCounts(backlog)).toEqual([[1, 1]]);
});
