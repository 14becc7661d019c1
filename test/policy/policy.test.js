// What depends on how much time has passed, with the times given.
import { expect, test } from 'vitest';
import { Lifecycle } from '../../src/recording/thread/lifecycle.ts';
import { resolveOptions } from '../../src/options.ts';
import { newBlock } from '../../src/policy/block.ts';
import { harmOf, ownMsOf } from '../../src/harm.ts';
import { Policy } from '../../src/policy/policy.ts';
import { now } from '../../src/util/runtime.ts';

const SECOND = 1000;
const newPolicy = (milestones, more) =>
  new Policy(
    { settings: resolveOptions(), milestones: { listenedAt: [], ...milestones }, ...more },
    () => {},
  );

const passes = (policy, block, site) =>
  policy.judge(
    [
      {
        block: newBlock({ requester: { isInRequest: true }, ...block }),
        site: { frames: [], packages: [], ...site },
      },
    ],
    () => {},
  ).length > 0;

function isReported(policy, startedAt, durationMs, key = 'site') {
  const evidence = { cause: 'stall', samples: [{ isLate: true, weightMs: durationMs }] };
  return passes(
    policy,
    { evidence, startedAt, durationMs, mustRepeat: durationMs < 200 },
    { fingerprint: [key] },
  );
}

test.each([
  [14, [false, false, false, false, true, true]],
  [16, Array(6).fill(false)],
])('a short stall every %i s is reported only if five fall in a minute', (everyS, expected) => {
  const policy = newPolicy();
  expect(expected.map((_, index) => isReported(policy, index * everyS * SECOND, 100))).toEqual(expected);
});

test('the short stalls of different functions do not add up', () => {
  const policy = newPolicy();
  expect([...'abababab'].filter((key, at) => isReported(policy, at, 100, key))).toEqual([]);
});

test.each([
  ['just after init', undefined, 1, false],
  ['just after a slow boot', 60, 61, false],
  ['a minute after init', undefined, 60, true],
  ['a minute after the server began', 1, 61, true],
])("a stall %s that looks like the SDK's pause", (_, servingS, atS, expected) => {
  const servingSince = servingS && now() + servingS * SECOND;
  const policy = newPolicy({ servingSince }, { expectsSdkPause: true });
  expect(isReported(policy, now() + atS * SECOND, 300)).toBe(expected);
});

test.each([
  ['come to 100 ms', 9, 0, 11],
  ['come to 100 ms only with their waits for a CPU', 90, 88, -1],
])("a dependency's cheap calls on new paths that %s", (_, durationMs, waitedMs, firstReported) => {
  const policy = newPolicy();
  const calls = Array.from({ length: 20 }, (_, id) => ({
    evidence: { cause: 'call', api: { name: 'fs.readFileSync' }, paths: [id + 1] },
    durationMs,
    ownMs: durationMs - waitedMs,
    callbackIds: [id],
  }));
  const site = { callSite: {}, packages: ['dep'], fingerprint: ['site'] };
  expect(calls.findIndex((each) => passes(policy, each, site))).toBe(firstReported);
});

test.each([
  [0, 995, 'warning'],
  [995, 0, 'warning'],
  [999.5, 0, 'info'],
  [950, 100, 'error'],
])('a call of 1 s that waited %i ms, in collections of %i ms, has the level %s', (waitedMs, gcMs, level) => {
  expect(harmOf('call', ownMsOf(1000, waitedMs, gcMs))).toBe(level);
});

test('a shutdown lasts from its first sign until 30 s after its last', () => {
  const [lifecycle, signalAt] = [new Lifecycle(), now() + 60 * SECOND];
  for (const seconds of [0, 10]) lifecycle.noteStopping(signalAt + seconds * SECOND);
  const policy = newPolicy({ servingSince: 0, stopping: lifecycle.stopping });
  const isQuietAfter = (seconds) =>
    policy.quietBy('capture', { frames: [], at: signalAt + seconds * SECOND }) === 'allow.shutdown';
  expect([-1, 5, 39, 41].map(isQuietAfter)).toEqual([false, true, true, false]);
});
