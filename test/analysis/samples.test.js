// How the probes of one callback become samples.
import { constants, PerformanceObserver } from 'node:perf_hooks';
import { describe, expect, test } from 'vitest';
import { probeSamplesOf } from '../../src/analysis/samples.ts';
import { resolveOptions } from '../../src/options.ts';
import { GcObserver } from '../../src/recording/thread/garbage-collection.ts';

const IN_APP = [{ scriptName: '/app.js' }];
const interval = (busyMs, spanMs = busyMs) => ({ spanMs, busyMs, frozenMs: 0, callMs: 0, waitedMs: 0 });
const probe = ({ waiting = 1, isAnswering = false, ...more }) => ({
  at: 0,
  postedAt: 0,
  interval: interval(5),
  stack: IN_APP,
  activity: { waiting },
  asyncContexts: [{ index: 0, isAnswering }],
  ...more,
});

function samplesOf(probes, { tail, gc } = {}) {
  const asyncContexts = [{ subscriberId: 1, identity: { job: {}, request: {} } }];
  const context = { subscriberId: 1, settings: resolveOptions() };
  return probeSamplesOf(context, { probes, asyncContexts, tail }, gc).flat();
}

test("the time from the last probe to the callback's end goes to the last sample", () => {
  const samples = samplesOf([probe({}), probe({})], { tail: interval(3) });
  expect(samples.map(({ ownMs }) => ownMs)).toEqual([5, 8]);
});

test('a stall delays the same requests whether or not probes land while its response ends', () => {
  const probes = [
    probe({ waiting: 6, isAnswering: true }),
    probe({ waiting: 5, isAnswering: true }),
    probe({ waiting: 5, isAnswering: false }),
  ];
  const delayedWith = (count) => samplesOf(probes.slice(0, count)).at(-1).requester.othersWaiting;
  expect([1, 2, 3].map(delayedWith)).toEqual([5, 5, 5]);
});

const { NODE_PERFORMANCE_GC_INCREMENTAL: MARKING, NODE_PERFORMANCE_GC_MAJOR: MAJOR } = constants;
const entry = (kind, startTime, duration = 1) => ({ startTime, duration, detail: { kind } });

/** For a late probe with no frames, which stands for the 300 ms up to `at`. */
function gcMsOf(entries, { at = 1300, spanMs = 300, stack = [] } = {}) {
  const observer = new GcObserver();
  observer.remember(entries);
  const late = probe({ at, postedAt: at - 300, interval: interval(300, spanMs), stack });
  return samplesOf([late], { gc: observer.read() })[0].gcMs;
}

describe('a pause with no code on the stack', () => {
  test.each([
    ['is marking', [entry(MARKING, 900)]],
    ['starts to mark', [entry(MARKING, 1290)]],
    ['was marking, and has finished since', [entry(MARKING, 900), entry(MAJOR, 1400)]],
  ])("is the collector's when it %s", (_, entries) => {
    expect(gcMsOf(entries)).toBe(300);
  });

  test.each([
    ['has not run', []],
    ['had finished before', [entry(MARKING, 800), entry(MAJOR, 900)]],
    ['starts afterwards', [entry(MARKING, 1400)]],
  ])("is not the collector's when it %s", (_, entries) => {
    expect(gcMsOf(entries)).toBe(0);
  });
});

test('code that runs during marking loses only the time of long collections', () => {
  expect(gcMsOf([entry(MARKING, 900), entry(MAJOR, 1100, 50)], { stack: IN_APP })).toBeCloseTo(50);
});

test("Node's own entries give the span of a marking", async () => {
  const entries = [];
  const observer = new PerformanceObserver((list) => entries.push(...list.getEntries()));
  observer.observe({ entryTypes: ['gc'] });
  const kept = [];
  let start, end;
  for (let round = 0; !end; round++) {
    kept[round % 200] = Array.from({ length: 2e4 }, () => ({}));
    await new Promise(setImmediate);
    start = entries.find(({ detail }) => detail.kind === MARKING);
    end = entries.find(({ detail, startTime }) => detail.kind === MAJOR && startTime > start?.startTime);
  }
  observer.disconnect();
  const cycle = entries.slice(0, entries.indexOf(end) + 1);
  expect(gcMsOf(cycle, { at: end.startTime, spanMs: 0.001 })).toBe(300);
  expect(gcMsOf(cycle, { at: end.startTime + end.duration + 301 })).toBe(0);
});
