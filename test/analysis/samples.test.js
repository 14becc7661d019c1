import { constants, PerformanceObserver } from 'node:perf_hooks';
import { describe, expect, test } from 'vitest';
import { LongCollections } from '../../src/recording/thread/garbage-collection.ts';

const { NODE_PERFORMANCE_GC_INCREMENTAL: MARKING, NODE_PERFORMANCE_GC_MAJOR: MAJOR } = constants;
const entry = (kind, startTime, duration = 1) => ({ startTime, duration, detail: { kind } });

/** For a late sample with no frames, which stands for the 300 ms up to `at`. */
function gcMsOf(entries, sample) {
  const collections = new LongCollections();
  collections.remember(entries);
  return collections.msDuring({ at: 1300, spanMs: 300, weightMs: 300, isLate: true, frames: [], ...sample });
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
  expect(gcMsOf([entry(MARKING, 900), entry(MAJOR, 1100, 50)], { frames: [{}] })).toBe(50);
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
