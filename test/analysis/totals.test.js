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
