import { expect, test } from 'vitest';
import { throttle as throttleFindings } from '../../src/analysis/analyse.ts';
import { createContext } from '../../src/analysis/context.ts';
import { newCandidate } from '../../src/analysis/finding.ts';
import { MAX_SITES, newEventHistory } from '../../src/analysis/site-records.ts';
import { resolveOptions } from '../../src/options.ts';

const MINUTE = 60_000;
const call = (durationMs, startedAt) => newCandidate({ cause: 'call', samples: [], durationMs, startedAt });
const passes = (throttle, key, at, ownMs = 20) => throttle(key, call(ownMs, at)) !== undefined;
const range = (length) => Array.from({ length }, (_, index) => index);

/** Gives a function that gives the totals of the event that a site's calls become, if they become one. */
function newThrottle(options, explain) {
  const context = createContext(
    { settings: resolveOptions(options), history: newEventHistory() },
    { explain },
  );
  return (key, candidate) => {
    const site = { fingerprint: [key] };
    return throttleFindings(context, [{ ...candidate, site, record: context.records.of(site) }])[0]?.tally;
  };
}

test('the wait doubles up to an hour', () => {
  const throttle = newThrottle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  expect(range(250).filter((minute) => passes(throttle, 'a', minute * MINUTE))).toEqual([
    0, 1, 3, 7, 15, 31, 63, 123, 183, 243,
  ]);
});

test('an event carries what its site did since the last', () => {
  const throttle = newThrottle({ cooldownMs: 100, maxEventsPerHour: 100 });
  expect(throttle('a', call(50, 0))).toEqual({ count: 1, totalMs: 50, maxMs: 50, estimated: false });
  expect(throttle('a', call(7, 1))).toBeUndefined();
  expect(
    throttle('a', { ...call(0.5, 2), tally: { count: 10, totalMs: 5, maxMs: 0.5, estimated: true } }),
  ).toBeUndefined();
  expect(passes(throttle, 'b', 3)).toBe(true);
  expect(throttle('a', call(2, 100))).toEqual({ count: 12, totalMs: 14, maxMs: 7, estimated: true });
});

test('repeats leave part of the hour to new sites, and the next hour starts afresh', () => {
  const throttle = newThrottle({ cooldownMs: 0, maxEventsPerHour: 10 });
  expect(range(50).filter((at) => passes(throttle, 'hot', at))).toHaveLength(8);
  expect(range(50).filter((site) => passes(throttle, `new ${site}`, 59 * MINUTE))).toHaveLength(2);
  expect(throttle('hot', call(1, 61 * MINUTE))).toMatchObject({ count: 43 });
});

test('a limit of 0 means no events', () => {
  expect(passes(newThrottle({ cooldownMs: 0, maxEventsPerHour: 0 }), 'a', 0)).toBe(false);
});

test('with a limit of 1, a site reports again in each hour', () => {
  const throttle = newThrottle({ maxEventsPerHour: 1 });
  expect([0, 30, 61, 90, 122].filter((minute) => passes(throttle, 'a', minute * MINUTE))).toEqual([
    0, 61, 122,
  ]);
});

test('past its limit it forgets the oldest sites and says so', () => {
  let wasTold = false;
  const throttle = newThrottle(
    { cooldownMs: MINUTE, maxEventsPerHour: Infinity },
    (message) => (wasTold ||= message.includes('forgotten')),
  );
  range(MAX_SITES).forEach((site) => passes(throttle, site, 0));
  expect([wasTold, passes(throttle, 0, 1)]).toEqual([false, false]);
  passes(throttle, 'one more', 1);
  expect([wasTold, passes(throttle, 0, 1), passes(throttle, MAX_SITES - 1, 1)]).toEqual([true, true, false]);
});

test('info gets a fifth of the hour, info and warning half, and errors the rest', () => {
  const throttle = newThrottle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  const admitted = (ownMs) =>
    range(200).filter((site) => passes(throttle, `${ownMs} ${site}`, 0, ownMs)).length;
  expect([0.01, 2, 600].map(admitted)).toEqual([20, 30, 50]);
});

test.each([
  ['are rounded up', { cooldownMs: MINUTE, maxEventsPerHour: 3 }, 1],
  ['do not apply with no cooldown', { cooldownMs: 0, maxEventsPerHour: 100 }, 100],
  ['do not apply with no limit', { cooldownMs: Infinity, maxEventsPerHour: Infinity }, 200],
])('the shares %s', (_, limits, count) => {
  const throttle = newThrottle(limits);
  expect(range(200).filter((site) => passes(throttle, site, 0, 0.01))).toHaveLength(count);
});

test('an info site reports once a day, unless it gets worse by a level', () => {
  const throttle = newThrottle({ cooldownMs: MINUTE, maxEventsPerHour: 100 });
  expect(range(50).filter((hour) => passes(throttle, 'a', hour * 60 * MINUTE, 0.01))).toEqual([0, 24, 48]);
  expect([0.5, 2, 3, 20].map((ownMs) => passes(throttle, 'a', 48 * 60 * MINUTE + 1, ownMs))).toEqual([
    false,
    true,
    false,
    true,
  ]);
});
