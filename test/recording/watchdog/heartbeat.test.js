// The heartbeat's random moments make a fair sample of the callbacks, whatever rhythm the app has.
import { expect, test, vi } from 'vitest';
import { Heartbeat } from '../../../src/recording/watchdog/heartbeat.ts';
import { newSharedState, TIME } from '../../../src/recording/watchdog/shared-state.ts';

const loop = vi.hoisted(() => ({ at: 0, timer: undefined }));
vi.mock('../../../src/util/runtime.ts', () => ({
  now: () => loop.at,
  runDetached: (run) => run(),
  setTimeout(fire, delayMs) {
    loop.timer = { fire, dueAt: loop.at + delayMs, close() {}, unref: () => loop.timer };
    return loop.timer;
  },
}));

function newHeartbeat({ samplesCallbacks = true, onTimer = () => {} } = {}) {
  const shared = newSharedState();
  const heartbeat = new Heartbeat(shared, onTimer, () => {});
  heartbeat.setThreshold(200, samplesCallbacks);
  return { heartbeat, probesFrom: () => shared.times[TIME.lastBeat] + shared.times[TIME.probeDelay] };
}

function idleFor(ms) {
  const until = loop.at + ms;
  while (loop.timer.dueAt <= until) {
    loop.at = Math.max(loop.at, loop.timer.dueAt);
    loop.timer.fire();
  }
  loop.at = until;
}

/** The part of 5,000 callbacks that is in the sample. */
function shareSampled(callbackMs, gapMs, options) {
  const { heartbeat, probesFrom } = newHeartbeat(options);
  let sampled = 0;
  for (let count = 0; count < 5000; count++) {
    heartbeat.quicken();
    loop.at += callbackMs;
    if (probesFrom() < loop.at && heartbeat.passCallback(loop.at - callbackMs, loop.at)) sampled++;
    idleFor(gapMs);
  }
  return sampled / 5000;
}

test.each([
  [3, 0, 0],
  [12, 0, 0.1],
  [25, 7, 0.36],
  [25, 25, 0.36],
  [20, 80, 0.26],
  [40, 30, 0.66],
  [75, 25, 1],
])('of callbacks of %i ms, %i ms apart, it samples %d', (callbackMs, gapMs, share) => {
  expect(shareSampled(callbackMs, gapMs)).toBeCloseTo(share, 1.3);
});

test.each([
  [4, 0],
  [9, 2],
])('a healthy server with turns of %i ms is probed %i times a second', (turnMs, perSecond) => {
  const { heartbeat, probesFrom } = newHeartbeat();
  let probes = 0;
  for (const until = loop.at + 100_000; loop.at < until; idleFor(0)) {
    heartbeat.quicken();
    loop.at += turnMs;
    if (probesFrom() < loop.at) probes++;
  }
  expect(probes / 100).toBeCloseTo(perSecond, 0);
});

test('it samples none when no subscriber wants that', () => {
  expect(shareSampled(40, 30, { samplesCallbacks: false })).toBe(0);
});

test('an idle process has a slow and steady beat, which may be 18 ms late', () => {
  const { probesFrom } = newHeartbeat();
  idleFor(2000);
  const { dueAt } = loop.timer;
  idleFor(9000);
  expect([loop.timer.dueAt - dueAt, probesFrom() - loop.timer.dueAt]).toEqual([
    expect.closeTo(9000, -0.5),
    expect.closeTo(18, -0.5),
  ]);
});

test('putting probes off never brings them forward', () => {
  const { heartbeat, probesFrom } = newHeartbeat();
  heartbeat.beat(loop.at);
  heartbeat.putOffProbes();
  expect(probesFrom() - loop.at).toBeCloseTo(67.5);
});

test('a fault in one beat does not end the beats, which would look like a hang', () => {
  newHeartbeat({ onTimer: () => JSON.parse('{') });
  loop.at = loop.timer.dueAt;
  expect(loop.timer.fire).toThrow(SyntaxError);
  expect(loop.timer.dueAt).toBeGreaterThan(loop.at);
});
