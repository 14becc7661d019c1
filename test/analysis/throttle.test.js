import { expect, test } from 'vitest';
import { MAX_SITES, tallyOf } from '../../src/harm.ts';
import { Throttle } from '../../src/analysis/throttle.ts';

const MINUTE = 60_000;
const call = (ownMs, startedAt) => ({ evidence: { cause: 'call' }, ownMs, startedAt, tally: tallyOf(ownMs) });
const passes = (throttle, key, at, ownMs = 20) => typeof throttle.admit(key, call(ownMs, at)) === 'object';
const range = (length) => Array.from({ length }, (_, index) => index);

test('the wait doubles up to an hour', () => {
  const throttle = new Throttle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  expect(range(250).filter((minute) => passes(throttle, 'a', minute * MINUTE))).toEqual([
    0, 1, 3, 7, 15, 31, 63, 123, 183, 243,
  ]);
});

test('an event carries what its site did since the last', () => {
  const throttle = new Throttle({ cooldownMs: 100, maxEventsPerHour: 100 });
  expect(throttle.admit('a', call(50, 0))).toEqual({ count: 1, totalMs: 50, maxMs: 50, estimated: false });
  expect(throttle.admit('a', call(7, 1))).toBe('cooldown');
  expect(
    throttle.admit('a', { ...call(0.5, 2), tally: { count: 10, totalMs: 5, maxMs: 0.5, estimated: true } }),
  ).toBe('cooldown');
  expect(passes(throttle, 'b', 3)).toBe(true);
  expect(throttle.admit('a', call(2, 100))).toEqual({ count: 12, totalMs: 14, maxMs: 7, estimated: true });
});

test('repeats leave part of the hour to new sites, and the next hour starts afresh', () => {
  const throttle = new Throttle({ cooldownMs: 0, maxEventsPerHour: 10 });
  expect(range(50).filter((at) => passes(throttle, 'hot', at))).toHaveLength(8);
  expect(range(50).filter((site) => passes(throttle, `new ${site}`, 59 * MINUTE))).toHaveLength(2);
  expect(throttle.admit('hot', call(1, 61 * MINUTE))).toMatchObject({ count: 43 });
});

test('a limit of 0 means no events', () => {
  expect(passes(new Throttle({ cooldownMs: 0, maxEventsPerHour: 0 }), 'a', 0)).toBe(false);
});

test('past its limit it forgets the oldest sites and says so', () => {
  let wasTold = false;
  const throttle = new Throttle({ cooldownMs: MINUTE, maxEventsPerHour: Infinity }, () => (wasTold = true));
  range(MAX_SITES).forEach((site) => passes(throttle, site, 0));
  expect([wasTold, passes(throttle, 0, 1)]).toEqual([false, false]);
  passes(throttle, 'one more', 1);
  expect([wasTold, passes(throttle, 0, 1), passes(throttle, MAX_SITES - 1, 1)]).toEqual([true, true, false]);
});

test('info gets a fifth of the hour, info and warning half, and errors the rest', () => {
  const throttle = new Throttle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  const admitted = (ownMs) =>
    range(200).filter((site) => passes(throttle, `${ownMs} ${site}`, 0, ownMs)).length;
  expect([0.01, 2, 600].map(admitted)).toEqual([20, 30, 50]);
});

test.each([
  ['are rounded up', { cooldownMs: MINUTE, maxEventsPerHour: 3 }, 1],
  ['do not apply with no cooldown', { cooldownMs: 0, maxEventsPerHour: 100 }, 100],
  ['do not apply with no limit', { cooldownMs: Infinity, maxEventsPerHour: Infinity }, 200],
])('the shares %s', (_, limits, count) => {
  const throttle = new Throttle(limits);
  expect(range(200).filter((site) => passes(throttle, site, 0, 0.01))).toHaveLength(count);
});

test('an info site reports once a day, unless it gets worse by a level', () => {
  const throttle = new Throttle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  expect(range(50).filter((hour) => passes(throttle, 'a', hour * 60 * MINUTE, 0.01))).toEqual([0, 24, 48]);
  expect([0.5, 2, 3, 20].map((ownMs) => passes(throttle, 'a', 48 * 60 * MINUTE + 1, ownMs))).toEqual([
    false,
    true,
    false,
    true,
  ]);
});
