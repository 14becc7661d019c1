// Totals that no later block will carry go out in a summary.
import { describe, expect, test } from 'vitest';
import { loadRecording, messagesOf } from '../replay/replay.js';
import { repeat } from '../support/requests.js';

const calls = loadRecording('calls');
const stalls = loadRecording('stalls');
const MINUTE = 60_000;

function blocked(steps, options) {
  const replay = calls.start(options, { route: 'GET /login' });
  return { replay, first: replay.run(...steps)[0] };
}

describe('at close', () => {
  test('an error site with a second unsent has one summary, with its fingerprint and no request', () => {
    const { replay, first } = blocked(repeat(5, 'wait300'));
    const summaries = replay.sumUp('close');
    expect(summaries).toMatchObject([
      {
        summary: true,
        level: 'error',
        fingerprint: first.fingerprint,
        stack: first.stack,
        path: undefined,
        count: 4,
        totalMs: expect.closeTo(4 * first.totalMs),
        triggeredBy: [{ name: 'GET /login', count: 4 }],
      },
    ]);
    expect(messagesOf(summaries)).toEqual([`Atomics.wait at ${calls.at('wait')} blocked for 1200 ms in all`]);
    expect(summaries[0].details).toBe(
      'That is 2.0% of the time since its last event, and up to 300 ms at a time.',
    );
    expect([first.summary, replay.sumUp('close')]).toEqual([false, []]);
  });

  test.each([
    ['under a second is unsent', repeat(4, 'wait300'), {}],
    ['the site is cheap', repeat(600, 'wait3'), { cooldownMs: 60 * MINUTE }],
    ['the hour has no event left', repeat(5, 'wait300'), { maxEventsPerHour: 1 }],
  ])('there is none when %s', (_, steps, options) => {
    expect(blocked(steps, options).replay.sumUp('close')).toEqual([]);
  });

  test('only the five dearest sites have one', () => {
    const replay = stalls.start({ cooldownMs: 60 * MINUTE });
    const steps = ['render', 'spread', 'report', 'anonymous', 'twin', 'outerOwn', 'awaits'];
    steps.forEach((step, index) => replay.run(...repeat(6 + 3 * index, step)));
    expect(replay.sumUp('close').map(({ count }) => count)).toEqual([23, 20, 17, 14, 11]);
  });
});

describe('a site that has gone quiet', () => {
  const summariesAfter = (replay, waitMs) => ((replay.at += waitMs), replay.sumUp('quiet').length);

  test('has one summary a minute after its last block, and its next block is an event as ever', () => {
    const { replay } = blocked(repeat(20, 'wait300'));
    expect([50_000, 10_000, 10_000].map((waitMs) => summariesAfter(replay, waitMs))).toEqual([0, 1, 0]);
    expect(replay.run('wait300')).toMatchObject([{ count: 1, path: '/wait300' }]);
  });

  test('waits for the end of a cooldown that has doubled', () => {
    const { replay } = blocked(repeat(36, 'wait300'));
    expect([MINUTE, MINUTE].map((waitMs) => summariesAfter(replay, waitMs))).toEqual([0, 1]);
  });

  test('has none with the endless cooldown of log mode', () => {
    expect(
      summariesAfter(blocked(repeat(20, 'wait300'), { cooldownMs: Infinity }).replay, 1000 * MINUTE),
    ).toBe(0);
  });
});
