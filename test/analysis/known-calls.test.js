// A call from a site in its cooldown is counted by its raw stack, and skips the rest of the analysis.
import { expect, test } from 'vitest';
import { countKnownCalls } from '../../src/analysis/known-calls.ts';
import { loadRecording } from '../replay/replay.js';
import { repeat } from '../support/requests.js';

const DAY_MS = 24 * 3_600_000;
const calls = loadRecording('calls');
const isKnown = (replay, step) => replay.call((context) => countKnownCalls(context, replay.turnsOf(step)[0]));

test.each(['cheap', 'head', 'twoReads'])(
  '%s is known from its third time, until its cooldown ends',
  (step) => {
    const replay = calls.start();
    replay.run(step);
    expect(isKnown(replay, step)).toBe(false);
    replay.run(step);
    expect(isKnown(replay, step)).toBe(true);
    replay.at += DAY_MS;
    expect(isKnown(replay, step)).toBe(false);
  },
);

test.each([
  ['cheap', 1],
  ['few', 3],
  // Its open and its close add their time to the read, but are not counted.
  ['head', 1],
])("the next event's totals have every %s that was known", (step, callsEach) => {
  const replay = calls.start();
  const [first, ...others] = replay.run(...repeat(10, step));
  replay.at += DAY_MS;
  expect([others, replay.run(step)]).toMatchObject([
    [],
    [
      {
        count: 10 * callsEach,
        totalMs: expect.closeTo(10 * first.durationMs),
        maxMs: expect.closeTo(first.durationMs),
      },
    ],
  ]);
});

test('a known stack whose call is worse than before still has its event', () => {
  const replay = calls.start();
  replay.run('wait0', 'wait0');
  const [turn] = replay.turnsOf('wait0');
  turn.callbacks[0].calls[0].durationMs = 2;
  expect(replay.analyse([turn])).toMatchObject([{ level: 'warning' }]);
});
