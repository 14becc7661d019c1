// Which calls get a stack and what they count for, on a clock that only the test moves.
import { expect, test } from 'vitest';
import { CallRecorder } from '../../../src/recording/calls/call-recorder.ts';
import { ApiUse } from '../../../src/recording/calls/sampler.ts';
import { Requests } from '../../../src/recording/thread/requests.ts';

const CALL_MS = 0.01;

function newThread({ isExhaustive = false } = {}) {
  const thread = { at: 1000, watches: 0, stacks: 0 };
  const subscribers = [{ id: 1, reader: { readContext: () => true } }];
  const suppression = { current() {} };
  const recorder = new CallRecorder({
    callbacks: { watch: () => thread.watches++ },
    subscribers: { running: subscribers },
    requests: { dropClosed() {} },
    lifecycle: { noteClosedServers() {} },
    suppression,
    state: { subscribers, suppression, requests: new Requests().state },
  });
  recorder.sampler.isExhaustive = isExhaustive;
  recorder.keepsEqualStacksApart = isExhaustive;
  const use = new ApiUse();
  // The wrapper is on no stack, so each stack is empty and its API's name alone tells it from the others.
  const apis = Array.from({ length: 10 }, (_, site) => ({
    name: `site ${site}`,
    api: { site },
    use,
    slot: { current() {} },
    wrapper() {},
  }));

  /** What is recorded of a callback that comes `gapMs` after the last, and whose calls take turns among `sites`. */
  thread.callback = (calls, { gapMs = 3, sites = [0], callMs = CALL_MS } = {}) => {
    thread.at += gapMs;
    for (let index = 0; index < calls; index++) {
      const startedAt = thread.at;
      thread.at += callMs;
      if (!recorder.sampler.wantsStack(use, startedAt, callMs)) continue;
      thread.stacks++;
      recorder.record(apis[sites[index % sites.length]], 0, {
        startedAt,
        endedAt: thread.at,
        waitMs: 0,
        sentEarlyFor: [],
        isSampled: true,
      });
    }
    return recorder.endCallback();
  };
  thread.callbacks = (count, ...each) => Array.from({ length: count }, () => thread.callback(...each));
  return thread;
}

function busyThread() {
  const thread = newThread();
  thread.callbacks(10_000, 1);
  return thread;
}

const countOf = (calls) => calls.flat().reduce((total, { tally }) => total + tally.count, 0);
const outline = (calls) => calls.map(({ tally }) => [tally.count, tally.estimated]);
const TEN_SITES = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];

test("a quiet process's callbacks are recorded whole, for ever", () => {
  expect(newThread().callbacks(200, 4, { gapMs: 1100 }).map(outline)).toEqual(Array(200).fill([[4, false]]));
});

test('a busy one gets a stack for each second, 2 ms of calls and 200 callbacks, whole callbacks at a time, and no watch', () => {
  const thread = busyThread();
  thread.callbacks(1000, 10, { sites: TEN_SITES });
  const [stacksBefore, startedAt] = [thread.stacks, thread.at];
  const callbacks = thread.callbacks(30_000, 10, { sites: TEN_SITES });
  const earned = (thread.at - startedAt) / 1000 + (300_000 * CALL_MS) / 2 + 30_000 / 200;
  expect(new Set(callbacks.map(({ length }) => length))).toEqual(new Set([0, 10]));
  expect((thread.stacks - stacksBefore) / earned).toBeCloseTo(1, 1);
  expect(thread.watches).toBe(0);
});

test.each([100, 300, 1000, 20_000])('%i calls are all counted by the next stack', (count) => {
  const thread = newThread();
  const recorded = thread.callbacks(count, 1);
  while (recorded.at(-1).length === 0) recorded.push(thread.callback(1));
  expect(countOf(recorded)).toBe(recorded.length);
});

test('a new site is counted for itself alone, and the next callback is recorded too', () => {
  const thread = busyThread();
  let rare = [];
  while (rare.length === 0) rare = thread.callback(1, { sites: [1] });
  expect([outline(rare), thread.callback(1).length]).toEqual([[[1, false]], 1]);
});

test('a site that runs once a second behind a busy one is seen within a few minutes', () => {
  const waits = Array.from({ length: 21 }, () => {
    const thread = busyThread();
    let seconds = 1;
    while (thread.callbacks(300, 1).at(-1).length === 0) seconds++;
    return seconds;
  });
  expect(waits.sort((a, b) => a - b)[10]).toBeLessThan(180);
});

test('after a second of quiet the next callback is recorded, and stands for no other', () => {
  const thread = newThread();
  thread.callbacks(1000, 100);
  expect(outline(thread.callback(3, { gapMs: 1100 }))).toEqual([[3, false]]);
});

test('a loop of cheap calls is never passed over, is counted exactly, and has a stack for about each 2 ms', () => {
  const thread = busyThread();
  for (let loops = 0; loops < 20; loops++) {
    const stacksBefore = thread.stacks;
    expect(thread.callback(20_000).map(({ calls }) => calls)).toEqual([20_000]);
    expect(thread.stacks - stacksBefore).toBeLessThan(350);
  }
});

test('a loop of very quick calls that keeps coming has a stack for under one call in a hundred', () => {
  const thread = newThread();
  thread.callbacks(200, 5000, { callMs: 0.001 });
  expect(thread.stacks).toBeLessThan(10_000);
});

test.each([2, 3, 4, 10])(
  'each of %i sites that take turns in a loop gets its share of the count',
  (count) => {
    const shares = newThread()
      .callback(1_000_000, { sites: TEN_SITES.slice(0, count) })
      .map(({ calls }) => calls / (1_000_000 / count));
    expect(shares.map((share) => Math.abs(share - 1) < 0.2)).toEqual(Array(count).fill(true));
  },
);

test('a subscriber that wants every call gets each by itself, however many come', () => {
  expect(outline(newThread({ isExhaustive: true }).callbacks(20, 500).flat())).toEqual(
    Array(10_000).fill([1, false]),
  );
});
