import {
  blockingDetectionIntegration,
  BlockingDetectionIntegration,
  withoutBlockingDetection,
} from 'sentry-blocking-detection';
import { expect, test } from 'vitest';
import { resolveOptions } from '../src/options.ts';

test.each([
  [{ level: 'loud' }, /level must be one of fatal, error/],
  [{ minDurationMs: -1 }, /minDurationMs must be a number of milliseconds/],
  [{ minDurationMs: '5' }, /minDurationMs/],
  [{ stallThresholdMs: 0 }, /stallThresholdMs must be .* or false/],
  [{ repeatedStallMs: 0 }, /repeatedStallMs must be .* or false/],
  [{ hangThresholdMs: true }, /hangThresholdMs/],
  [{ unfilteredHangs: 1 }, /unfilteredHangs must be true or false/],
  [{ threadPool: 4 }, /threadPool must be true or false/],
  [{ cooldownMs: NaN }, /cooldownMs/],
  [{ maxEventsPerHour: 1.5 }, /maxEventsPerHour must be a whole number/],
  [{ ignore: 'fs' }, /ignore must be an array/],
  [{ ignore: [/fs/] }, /ignore\[0\] must be an object/],
  [{ ignore: [{ api: 'a' }, {}] }, /ignore\[1\] must be a rule with at least one/],
  [{ ignore: [{ api: 1 }] }, /ignore\[0\]\.api must be a non-empty string or a RegExp/],
  [{ ignore: [{ path: 'a' }] }, /unknown option ignore\[0\]\.path; use one of api, package, file, function/],
  [{ allow: { stdio: 'no' } }, /allow\.stdio must be true or false/],
  [{ allow: { boot: true } }, /unknown option allow\.boot/],
  [{ startupWindowMs: null }, /startupWindowMs/],
  [{ appRoot: '' }, /appRoot/],
  [{ workerThreads: 1 }, /workerThreads/],
  [{ spans: 'no' }, /spans must be true or false/],
  [{ metrics: 1 }, /metrics must be true or false/],
  [{ profiles: 1 }, /profiles must be true or false/],
  [{ onDetection: {} }, /onDetection must be a function/],
  [{ threshold: 1 }, /unknown option threshold; use one of level, /],
  [{ toString: 1 }, /unknown option toString/],
  [null, /options must be an object/],
])('%j is refused', (options, message) => {
  expect(() => blockingDetectionIntegration(options)).toThrow(TypeError);
  expect(() => blockingDetectionIntegration(options)).toThrow(message);
});

test('has the documented defaults, also for undefined', () => {
  expect(resolveOptions({ level: undefined, allow: { stdio: undefined } })).toEqual({
    minDurationMs: 0,
    stallThresholdMs: 200,
    repeatedStallMs: 80,
    hangThresholdMs: 5000,
    unfilteredHangs: false,
    threadPool: true,
    cooldownMs: 60_000,
    maxEventsPerHour: 100,
    ignore: [],
    allow: {
      startup: true,
      shutdown: true,
      moduleLoading: true,
      stdio: true,
      dependencyOneOffs: true,
      backgroundOneOffs: true,
      randomIds: true,
      sameCause: true,
    },
    startupWindowMs: 10_000,
    workerThreads: false,
    spans: true,
    metrics: false,
    profiles: false,
  });
});

test.each([
  [{ stallThresholdMs: 500 }, false],
  [{ stallThresholdMs: 500, repeatedStallMs: 100 }, 100],
])('with %j, repeatedStallMs is %s', (options, expected) => {
  expect(resolveOptions(options).repeatedStallMs).toBe(expected);
});

test('keeps 0 and false', () => {
  const options = { cooldownMs: 0, maxEventsPerHour: 0, startupWindowMs: 0, hangThresholdMs: false };
  expect(resolveOptions(options)).toMatchObject(options);
});

test('gives an instance of the exported class', () => {
  expect(blockingDetectionIntegration()).toBeInstanceOf(BlockingDetectionIntegration);
  expect(blockingDetectionIntegration().name).toBe('BlockingDetection');
});

test('withoutBlockingDetection passes results and errors on with nothing installed', async () => {
  const promise = Promise.resolve(1);
  expect(withoutBlockingDetection(() => withoutBlockingDetection(() => promise))).toBe(promise);
  expect(() => withoutBlockingDetection(() => JSON.parse('{'))).toThrow(SyntaxError);
  expect(() => withoutBlockingDetection('no')).toThrow(/fn must be a function/);
});
