// A function whose callbacks are each too short to be a stall is one when they add up within a minute.
import { describe, expect, test } from 'vitest';
import { loadRecording, messagesOf, sitesOf } from '../replay/replay.js';
import { issuesOf } from '../support/app.js';
import { repeat } from '../support/requests.js';

const frequent = loadRecording('frequent');
const MINUTE = 60_000;

describe('must report', () => {
  test.each([
    [
      '25 ms in each request, from 6 s',
      'carts',
      3,
      'dedupe',
      'holds the loop 10% of the time, 26 ms at a time (in harness)',
    ],
    [
      '62 ms in each login, from 1 s',
      'logins',
      2,
      'logIn',
      'holds the loop 1.8% of the time, 62 ms at a time (in hasher)',
    ],
    [
      'one request that yields only every 60 ms',
      'slices60',
      1,
      'inSlices',
      'holds the loop 1.7% of the time, 60 ms at a time (in harness)',
    ],
    [
      'jobs of 20 ms with no pause between them',
      'slowJobs',
      4,
      'message',
      'holds the loop 10% of the time, 20 ms at a time (in harness)',
    ],
  ])('%s', (_, step, times, name, title) => {
    const replay = frequent.start();
    expect(replay.run(...repeat(times - 1, step))).toEqual([]);
    const detections = replay.run(step);
    expect(messagesOf(detections)).toEqual([`${name} at ${frequent.at(name)} ${title}`]);
    expect(detections).toMatchObject([
      { kind: 'stall', level: 'error', estimated: true, approximate: false },
    ]);
  });

  test('a handler that spreads its time, and not the helper that it calls last', () => {
    const detections = frequent.start().run(...repeat(20, 'pages'));
    expect(sitesOf(detections)).toEqual([frequent.at('page')]);
    expect(detections[0].appFunctions.map((each) => each.function)).toEqual(['late', 'early']);
  });

  test('with the fingerprint of a long stall in that function', () => {
    const detections = [...frequent.start().run('stall'), ...frequent.start().run(...repeat(3, 'carts'))];
    expect([detections.length, issuesOf(detections).length]).toEqual([2, 1]);
  });
});

test.each([
  ['quick requests', 'items', {}],
  ['jobs of 5 ms with no pause between them', 'quickJobs', {}],
  ['one request that yields every 20 ms', 'slices20', {}],
  ['one request that yields every 40 ms', 'slices40', {}],
  ['four routes that share only a wrapper', 'fourRoutes', {}],
  ['excused work', 'excused', {}],
  ['an ignored function', 'carts', { ignore: [{ function: 'dedupe' }] }],
  ['repeatedStallMs: false', 'carts', { repeatedStallMs: false }],
  ['a stall threshold of your own', 'logins', { stallThresholdMs: 200 }],
])('must stay quiet: %s', (_, step, options) => {
  expect(frequent.start(options).run(...repeat(8, step))).toEqual([]);
});

test('must stay quiet: the same requests, spread over several minutes', () => {
  const replay = frequent.start();
  expect(repeat(8, 'carts').flatMap((step) => ((replay.at += 30_000), replay.run(step)))).toEqual([]);
});

describe('totals', () => {
  test('stand for the callbacks that no probe saw: in truth 800 of 25 ms', () => {
    const replay = frequent.start({}, { route: 'GET /cart' });
    const detections = [...replay.run(...repeat(10, 'carts')), ...replay.sumUp('close')];
    const total = (key) => detections.reduce((sum, detection) => sum + detection[key], 0);
    expect([total('count'), Math.round(total('totalMs'))]).toEqual([921, 23_540]);
    expect(detections).toMatchObject([
      { impact: 'high', triggeredBy: [{ name: 'GET /cart', count: detections[0].count }] },
      { impact: 'high', summary: true, estimated: true, suggestion: detections[0].suggestion },
    ]);
  });

  test('of a site that is an issue have its short blocks too, which are no events by themselves', () => {
    const replay = frequent.start();
    replay.run('stall');
    replay.at += MINUTE;
    expect(replay.run('carts')).toEqual([]);
    expect(replay.run('stall')).toMatchObject([{ totalMs: expect.closeTo(2618, 0), estimated: true }]);
  });

  test('have a second at least in each event, even with no cooldown', () => {
    const detections = frequent.start({ cooldownMs: 0 }).run(...repeat(5, 'carts'));
    expect(detections.map(({ totalMs }) => Math.floor(totalMs / 1000))).toEqual([6, 1, 1, 1, 1, 1]);
  });
});
