// A stall is a function's time in one turn of the event loop, in one callback or in many.
import { describe, expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../replay/replay.js';
import { issuesOf } from '../support/app.js';
import { repeat } from '../support/requests.js';

const bursts = loadRecording('bursts');
const at = (...markers) => markers.map((marker) => bursts.at(marker));

describe('must report', () => {
  test("a burst of requests, once, with the function's usual fingerprint", () => {
    const detections = bursts.start({ cooldownMs: 0 }).run('single', 'requests');
    expect(detections.map(({ callbacks }) => callbacks)).toEqual([1, 28]);
    expect(issuesOf(detections)).toHaveLength(1);
  });

  test('each function of a mixed burst, and not the wrapper that they share', () => {
    expect(sitesOf(bursts.start().run(...repeat(5, 'mixed')))).toEqual(at('other', 'render'));
  });

  test.each([
    ['long', 'small'],
    ['12 ms', 'tooSmall'],
  ])('smaller bursts of %s callbacks, once they add up to a second in a minute', (_, step) => {
    const replay = bursts.start();
    expect(replay.run(...repeat(3, step))).toEqual([]);
    expect(sitesOf(replay.run(step))).toEqual(at('render'));
  });

  test('timers that fall due together', () => {
    expect(sitesOf(bursts.start().run('timers'))).toEqual(at('render'));
  });

  test('one request that fans out into short callbacks', () => {
    expect(bursts.start().run('fanOut')).toMatchObject([{ path: '/fanOut', callbacks: 75 }]);
  });
});

test.each([
  ['a server that is saturated by quick requests', 'saturated'],
  ['a suppressed burst', 'suppressed'],
  ['work that yields to immediates between slices', 'immediates'],
  ['work that yields to timeouts between slices', 'timeouts'],
  ['a few timers that serve no one request', 'fewTimers'],
])('must stay quiet: %s', (_, step) => {
  expect(bursts.start().run(...repeat(10, step))).toEqual([]);
});

test('smaller bursts stay quiet with repeatedStallMs: false, or when they are far apart', () => {
  expect(bursts.start({ repeatedStallMs: false }).run(...repeat(10, 'small'))).toEqual([]);
  const replay = bursts.start();
  expect(repeat(10, 'small').flatMap((step) => ((replay.at += 20_000), replay.run(step)))).toEqual([]);
});

describe('in a bundle with a source map, a bundled library is not taken for the app', () => {
  const bundled = loadRecording('bundled');
  const inSource = (...markers) => markers.map((marker) => bundled.at(marker, 'src/app.js'));

  test('in a burst of two functions that share it', () => {
    expect(sitesOf(bundled.start().run('mixed'))).toEqual(inSource('invoice', 'receipt'));
  });

  test('in a full thread pool, where one caller has most of the time and another the longest task', () => {
    const replay = bundled.start();
    const turn = replay.turnsOf('hashes').find(({ pool }) => pool);
    const [longest] = turn.pool.tasks[1].runs;
    longest.endedAt = longest.startedAt + 900;
    expect(sitesOf(replay.analyse([turn]))).toEqual(inSource('signUp'));
  });
});
