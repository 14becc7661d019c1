// Which calls get a stack, on a clock that only the test moves.
import { expect, test } from 'vitest';
import { ApiUse, CallPicker } from '../../../src/detectors/calls/call-picker.ts';

const CALL_MS = 0.01;
const EXACT = { calls: 1, totalMs: CALL_MS, weight: 1 };

function newThread({ isExhaustive = false } = {}) {
  const thread = { at: 1000, watches: 0, use: new ApiUse() };
  const picker = new CallPicker({ watch: () => thread.watches++ });
  /** What the picker gives for each call of a callback that comes `gapMs` after the last. */
  thread.callback = (calls, gapMs = 3) => {
    thread.at += gapMs;
    const picks = Array.from({ length: calls }, () =>
      picker.pick(thread.use, (thread.at += CALL_MS), CALL_MS, isExhaustive),
    );
    picker.endCallback();
    return picks;
  };
  thread.callbacks = (count, ...each) => Array.from({ length: count }, () => thread.callback(...each));
  return thread;
}

const taken = (picks) => picks.flat().filter(Boolean);
const countOf = (picks) => taken(picks).reduce((total, { calls, weight }) => total + calls * weight, 0);

test("a quiet process's callbacks are captured whole, for ever", () => {
  expect(newThread().callbacks(500, 4, 1100).flat()).toEqual(Array(2000).fill(EXACT));
});

test('at 300 callbacks a second, few are captured, each of them whole, and the rest cost no watch', () => {
  const thread = newThread();
  thread.callbacks(10_000, 10);
  const callbacks = thread.callbacks(30_000, 10);
  expect(new Set(callbacks.map((picks) => taken(picks).length))).toEqual(new Set([0, 10]));
  expect(taken(callbacks).length / 300_000).toBeLessThan(1 / 80);
  expect(thread.watches).toBe(0);
});

test.each([100, 300, 1000, 100_000])('the estimate for %i callbacks is within 20%', (count) => {
  expect(Math.abs(countOf(newThread().callbacks(count, 1)) / count - 1)).toBeLessThan(0.2);
});

test('a site that runs once a second behind a busy one is seen within a few minutes', () => {
  const waits = Array.from({ length: 21 }, () => {
    const thread = newThread();
    thread.callbacks(10_000, 1);
    let seconds = 1;
    while (!thread.callbacks(300, 1).at(-1)[0]) seconds++;
    return seconds;
  });
  expect(waits.sort((a, b) => a - b)[10]).toBeLessThan(180);
});

test('after a second of quiet the next callback is captured, and stands for no other', () => {
  const thread = newThread();
  thread.callbacks(10_000, 1);
  expect(thread.callback(3, 1100)).toEqual(Array(3).fill(EXACT));
});

test('a loop of cheap calls is never passed over, and has a stack for about each 2 ms of them', () => {
  const thread = newThread();
  thread.callbacks(10_000, 1);
  for (const picks of thread.callbacks(20, 20_000)) {
    expect(taken(picks).length).toBeLessThan(350);
    expect(taken(picks).reduce((total, { calls }) => total + calls, 0)).toBeGreaterThan(19_600);
  }
});

test('callbacks that take many stacks use up the burst sooner', () => {
  const captured = (calls) =>
    newThread()
      .callbacks(20, calls)
      .filter(([first]) => first).length;
  expect([captured(5), captured(200) < 7]).toEqual([20, true]);
});

test.each([2, 3, 4, 10])(
  'each of %i sites that take turns in a loop gets its share of the count',
  (sites) => {
    const picks = newThread().callback(1_000_000);
    for (let site = 0; site < sites; site++) {
      const own = picks.filter((_, index) => index % sites === site);
      expect(Math.abs(countOf(own) / own.length - 1)).toBeLessThan(0.2);
    }
  },
);

test('a monitor that wants every call gets each, however many come', () => {
  expect(newThread({ isExhaustive: true }).callbacks(20, 1000).flat()).toEqual(Array(20_000).fill(EXACT));
});
