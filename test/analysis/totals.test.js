// An event says how much of the event loop its site has had, and so what to fix first.
import { describe, expect, test } from 'vitest';
import { impactOf } from '../../src/harm.ts';
import { idOf } from '../../src/stack/sites/fingerprint.ts';
import { loadRecording } from '../replay/replay.js';
import { repeat } from '../support/requests.js';

const calls = loadRecording('calls');
const MINUTE = 60_000;

test.each([
  ['call', 0.05, 10, 'high'],
  ['stall', 0, 1000, 'high'],
  ['hang', 0, 0, 'high'],
  ['pool', 0, 0, 'high'],
  ['stall', 0.049, 999, 'medium'],
  ['call', 0.005, 1, 'medium'],
  ['call', 0, 200, 'medium'],
  ['call', 0.0049, 199, 'low'],
])('a %s with a share of %d and a longest block of %d ms has impact %s', (kind, share, maxMs, impact) => {
  expect(impactOf(kind, share, maxMs)).toBe(impact);
});

test("an id is the start of the fingerprint's SHA-256, and never changes", () => {
  expect(idOf(['blocking:call;', 'file:src/catalog.js;', 'code:296a8a18d616#1;'])).toBe('ea87537e');
});

describe('loopShare', () => {
  test("of a site's first event is its time in a minute", () => {
    const [{ loopShare, totalMs, impact, id, fingerprint }] = calls.start().run('wait60');
    expect([loopShare, impact, id]).toEqual([totalMs / MINUTE, 'low', idOf(fingerprint)]);
  });

  test.each([
    [1, 'medium'],
    [10, 'low'],
  ])('of an event %i minutes later is its total in that time', (minutes, impact) => {
    const replay = calls.start();
    const startedAt = replay.at;
    const [first] = replay.run(...repeat(20, 'wait60'));
    replay.at = startedAt + minutes * MINUTE;
    expect(replay.run('wait60')).toMatchObject([
      { count: 20, loopShare: expect.closeTo((20 * first.totalMs) / (minutes * MINUTE), 6), impact },
    ]);
  });
});

describe('a site that several routes reach', () => {
  const runFor = (replay, routes, step = 'wait60') =>
    routes.flatMap((route) => ((replay.route = route), replay.run(step)));
  const namesOf = (detections) =>
    detections.map(({ triggeredBy }) => triggeredBy.map(({ name }) => name).join());

  test('has an event for each of three more routes in its cooldown, and none for a repeat or a fifth', () => {
    const detections = runFor(calls.start(), ['a', 'a', 'b', 'a', 'b', undefined, 'c', 'd', 'e']);
    expect(namesOf(detections)).toEqual(['a', 'a,b', 'a,b,c', 'd']);
  });

  test('waits no longer for its next event because of them', () => {
    const replay = calls.start();
    runFor(replay, ['a', 'b', 'c']);
    replay.at += MINUTE;
    expect(runFor(replay, ['a'])).toHaveLength(1);
  });

  test.each([
    ['a cheap site', {}, 'wait2'],
    ['the hourly limit', { maxEventsPerHour: 1 }, 'wait60'],
  ])('has no such event at %s', (_, options, step) => {
    expect(namesOf(runFor(calls.start(options), ['a', 'b', 'c'], step))).toEqual(['a']);
  });

  test('lists the five with most time, also from calls that skipped the analysis', () => {
    const replay = calls.start();
    const [{ totalMs }] = runFor(replay, ['a'], 'wait2');
    runFor(replay, [...'bccdddeeeefffffgggggg'], 'wait2');
    replay.at += MINUTE;
    const [{ triggeredBy, count }] = runFor(replay, ['c'], 'wait2');
    expect([count, triggeredBy]).toEqual([
      22,
      Object.entries({ g: 6, f: 5, e: 4, d: 3, c: 3 }).map(([name, times]) => ({
        name,
        count: times,
        totalMs: expect.closeTo(times * totalMs),
      })),
    ]);
  });

  test('keeps the dearest among endless names', () => {
    const replay = calls.start({ cooldownMs: 10 * MINUTE });
    runFor(replay, ['a', 'b', 'b', ...Array.from({ length: 100 }, (_, id) => `job ${id}`)], 'wait2');
    replay.at += 10 * MINUTE;
    const kept = replay.findings[0].record.unreported.triggers.length;
    expect([kept, runFor(replay, ['a'], 'wait2')[0].triggeredBy[0]]).toMatchObject([
      20,
      { name: 'b', count: 2 },
    ]);
  });
});
