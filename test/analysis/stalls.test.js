import { describe, expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../replay/replay.js';
import { issuesOf } from '../support/app.js';
import { repeat } from '../support/requests.js';

const stalls = loadRecording('stalls');
const starved = loadRecording('starved');
const SECOND = 1000;

/** For each of the steps, whether it was reported. They begin `everyS` apart. */
function reported(replay, steps, everyS = 2) {
  const startedAt = replay.at;
  return steps.map((step, index) => {
    replay.at = startedAt + index * everyS * SECOND;
    return replay.run(step).length > 0;
  });
}

describe('loading a module', () => {
  test('is quiet in a request until it takes a second, and is then charged to the line that asked', () => {
    const detections = stalls.start().run('quickLoad', 'slowLoad');
    expect([sitesOf(detections), detections[0].api]).toEqual([[stalls.at('asked')], 'require']);
  });

  test('is quiet outside a request, however long', () => {
    expect(stalls.start().run('backgroundLoad')).toEqual([]);
  });

  test('is a stall like any other with allow.moduleLoading off', () => {
    const detections = stalls.start({ allow: { moduleLoading: false } }).run('quickLoad');
    expect(sitesOf(detections)).toEqual([stalls.at('load', 'quick.js')]);
  });
});

describe('a function that holds the loop for less than the stall threshold', () => {
  test.each([
    [14, [false, false, false, false, true, true]],
    [16, Array(6).fill(false)],
  ])('every %i s is reported only if five times fall in a minute', (everyS, expected) => {
    expect(reported(stalls.start({ cooldownMs: 0 }), repeat(6, 'short'), everyS)).toEqual(expected);
  });

  test('does not add up with another function', () => {
    const replay = stalls.start({ stallThresholdMs: 1000, repeatedStallMs: 80 });
    expect(replay.run(...repeat(4, 'short', 'spread'))).toEqual([]);
    expect(sitesOf(replay.run('spread'))).toEqual([stalls.at('spread')]);
  });

  test.each([
    ['quick', {}],
    ['short', { repeatedStallMs: false }],
    ['short', { stallThresholdMs: 1000, repeatedStallMs: 500 }],
    ['short', { stallThresholdMs: 200 }],
  ])('is quiet when it is %s, with %j', (step, options) => {
    expect(stalls.start(options).run(...repeat(10, step))).toEqual([]);
  });
});

describe("a stall that looks like the SDK's pause for includeLocalVariables", () => {
  // The replay's clock starts at an hour.
  const NOW_S = 3600;

  test.each([
    ['just after init', NOW_S - 1, undefined, [false, true]],
    ['just after a slow boot', NOW_S - 61, NOW_S - 1, [false, true]],
    ['a minute after init', NOW_S - 60, undefined, [true, true]],
    ['a minute after the server began', NOW_S - 61, NOW_S - 60, [true, true]],
  ])('%s is excused once at most', (_, initS, servingS, expected) => {
    const milestones = { listenedAt: [], servingSince: servingS && servingS * SECOND };
    const setup = { expectsSdkPause: true, initAt: initS * SECOND, milestones };
    expect(reported(stalls.start({ cooldownMs: 0 }, setup), ['unseen', 'unseen'])).toEqual(expected);
  });
});

describe('garbage collection that keeps holding the loop', () => {
  test('is one issue with no call site', () => {
    const replay = stalls.start();
    expect(replay.run(...repeat(4, 'collect'))).toEqual([]);
    expect(issuesOf(replay.run('collect'))).toEqual(['blocking:stall;garbage-collection;']);
  });

  test('is no issue of its own beside code that takes longer', () => {
    expect(sitesOf(stalls.start().run(...repeat(6, 'mostlyCode')))).toEqual([stalls.at('mostlyCode')]);
  });
});

describe('a process that is starved of CPU', () => {
  test('gets one issue with no call site, and its light handler is not blamed', () => {
    expect(issuesOf(starved.start().run(...repeat(10, 'light')))).toEqual(['blocking:stall;cpu-wait;']);
  });

  test('still has its heavy handler reported, with its own time only', () => {
    expect(starved.start().run('heavy')).toMatchObject([
      {
        message: 'heavy at app.js:16 stalled for 236 ms (in harness)',
        details: 'Together with other work, it kept the event loop busy for 1753 ms without a break.',
      },
    ]);
  });

  test("gets the level of a call's own time", () => {
    expect(starved.start().run('cheapCall', 'slowCall')).toMatchObject([
      { level: 'warning', durationMs: expect.closeTo(50, 0) },
      { level: 'error', durationMs: expect.closeTo(351, 0) },
    ]);
  });
});
