// What keeps the monitor's own memory and time bounded, whatever the app does.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ProbeBudget } from '../src/recording/watchdog/probe-budget.ts';
import { TurnQueue } from '../src/turn-queue.ts';
import { now } from '../src/util/runtime.ts';
import { SweptList } from '../src/util/swept-list.ts';

const cheap = (startedAt) => ({ startedAt, callbacks: [{ probes: [], calls: [] }] });
const long = (startedAt) => ({ startedAt, callbacks: [{ probes: [{}], calls: [] }] });

test('cheap turns fill only half of the queue, and long ones the rest', () => {
  const queue = new TurnQueue(2, () => {});
  expect([cheap, cheap, cheap, long, long, long].map((make, at) => queue.add(make(at)))).toEqual([
    true,
    true,
    false,
    true,
    true,
    false,
  ]);
  expect([queue.take().startedAt, queue.oldestAt]).toEqual([0, 1]);
});

test('a turn that is put aside comes back when released, and is not put aside again', () => {
  const queue = new TurnQueue(2, () => {});
  const turn = cheap(now());
  expect([queue.putAside(turn, now() + 1e6), queue.take()]).toEqual([true, undefined]);
  queue.release();
  expect([queue.take(), queue.putAside(turn, now() + 1e6)]).toEqual([turn, false]);
});

test('close sampling stops for a stream of quick callbacks, goes on for long ones, and comes back after a rest', () => {
  const sampled = (budget, sampledMs, samples, from = 0) =>
    Array.from({ length: 1000 }, (_, index) =>
      budget.spend(from + index * 5, samples, sampledMs, 200),
    ).indexOf(false);
  const budget = new ProbeBudget();
  expect([
    sampled(budget, 0.5, 1),
    sampled(budget, 0.5, 1, 60_000),
    sampled(budget, 400, 80, 70_000),
  ]).toEqual([50, 50, -1]);
});

test('a swept list holds what was added and not deleted, at any size', () => {
  const items = Array.from({ length: 200 }, (_, id) => ({ id }));
  const steps = fc.array(fc.nat(199), { minLength: 300, maxLength: 600 });
  const property = fc.property(steps, (ids) => {
    const [list, model] = [new SweptList(), new Set()];
    for (const item of ids.map((id) => items[id])) {
      expect(list.delete(item)).toBe(model.has(item));
      if (!model.delete(item)) (list.add(item), model.add(item));
    }
    list.sweep(200, ({ id }) => id % 2 === 0);
    expect(new Set(list.items)).toEqual(new Set([...model].filter(({ id }) => id % 2 === 0)));
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});
