import { execFileSync } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { frozenMsInCall } from '../../../src/recording/calls/call-freeze.ts';
import { newSharedState, TIME } from '../../../src/recording/watchdog/shared-state.ts';
import { createApp, siteOf } from '../../support/app.js';
import { IS_WINDOWS } from '../../support/platform.js';

test.each([
  ['a watchdog that is on time', { due: 1990 }, 0, 0],
  ['no watchdog', { due: Infinity }, 0, 0],
  ['a watchdog that is still asleep', { due: 1500 }, 0, 560],
  ['a watchdog that woke first', { due: 2050, last: [1200, 1700] }, 0, 560],
  ['a freeze that ended before it', { due: 2050, last: [200, 990] }, 0, 0],
  ['a freeze of nearly all of it', { due: 1030 }, 0, 1000],
  ['a watchdog that lacked a CPU, as the call did', { due: 1500 }, 600, 0],
  ['a wait for a CPU once the watchdog had woken', { due: 2030, last: [1030, 1970] }, 30, 970],
  ['a wait that began before the watchdog woke', { due: 2030, last: [1030, 1970] }, 50, 950],
  ['a wait for a CPU before the freeze', { due: 1090 }, 30, 970],
])('of a call from 1000 to 2000 ms, with %s', (_, { due, last = [0, 0] }, waitMs, expectedMs) => {
  const shared = newSharedState();
  Object.assign(shared.times, {
    [TIME.probeDelay]: 60,
    [TIME.watchdogDue]: due,
    [TIME.lastFreezeFrom]: last[0],
    [TIME.lastFreezeUntil]: last[1],
  });
  expect(frozenMsInCall(shared, 1000, 2000, waitMs)).toBe(expectedMs);
});

describe.skipIf(IS_WINDOWS)('a process that is stopped for a second', () => {
  const app = createApp(`
    const { init, serve, spin } = require('harness');
    const Sentry = init({ minDurationMs: 100 });
    const store = { read(ms) { process.kill(process.pid, 'SIGSTOP'); spin(ms); } };
    Sentry.markAsBlocking(store, 'read');
    const read = (ms) => store.read(ms); // @read
    serve({ warm: function warm() { spin(300); }, quick: () => read(0), slow: () => read(600) });`);

  const stateOf = (pid) => String(execFileSync('ps', ['-o', 'stat=', '-p', pid])).trim()[0];

  async function eventsOf(route) {
    const server = await app.serve();
    // The watchdog tells of a freeze only once it has begun to watch.
    await expect.poll(() => server.eventsOf('warm')).toHaveLength(1);
    const answered = server.get(route);
    await expect.poll(() => stateOf(server.child.pid)).toBe('T');
    await setTimeout(1000);
    server.child.kill('SIGCONT');
    await answered;
    return server.take();
  }

  test('in a quick call has no event', async () => {
    expect(await eventsOf('quick')).toEqual([]);
  });

  test("in a slow call has that call's event", async () => {
    const events = await eventsOf('slow');
    expect(events.map(siteOf)).toEqual([app.at('read')]);
  });
});
