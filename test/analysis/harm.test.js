import { expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../replay/replay.js';
import { issuesOf } from '../support/app.js';

const calls = loadRecording('calls');

test.each([
  ['wait0', 'info'],
  ['wait2', 'warning'],
  ['wait20', 'error'],
  ['few', 'info'],
  // None of its calls takes 10 ms, but they add up to more.
  ['many', 'error'],
])('%s has the level %s', (step, level) => {
  expect(calls.start().run(step)).toMatchObject([{ level }]);
});

test('the level option sets every level', () => {
  const detections = calls.start({ level: 'fatal' }).run('cheap', 'wait20', 'document');
  expect(detections.map(({ kind, level }) => `${kind} ${level}`)).toEqual([
    'call fatal',
    'call fatal',
    'stall fatal',
    'call fatal',
  ]);
});

test('only a block of a higher level, or ten times the worst so far, skips the cooldown', () => {
  const replay = calls.start();
  const byStep = [0, 2, 3, 20, 60, 300].map((ms) => replay.run(`wait${ms}`));
  expect(byStep.map((each) => each.map(({ level, count }) => [level, count]))).toEqual([
    [['info', 1]],
    [['warning', 1]],
    [],
    [['error', 2]],
    [],
    [['error', 2]],
  ]);
  expect(issuesOf(byStep.flat())).toHaveLength(1);
});

test('with no cooldown, every callback has its event', () => {
  const detections = calls.start({ cooldownMs: 0 }).run('cheap', 'cheap');
  expect(sitesOf(detections)).toEqual([calls.at('cheap'), calls.at('cheap')]);
});
