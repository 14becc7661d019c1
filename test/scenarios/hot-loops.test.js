import { expect, test } from 'vitest';
import { createApp, siteOf } from '../support/app.js';
import { CLOCK } from '../support/servers.js';

const APP = `
  const { init, serve } = require('harness');
  const Sentry = init({ stallThresholdMs: false });
  const { existsSync } = require('fs');
  function loop() {
    for (let call = 0; call < 20000; call++) existsSync(__filename); // @hot
  }
  const first = () => existsSync(__filename); // @first
  serve({
    hot: loop,
    first: () => (first(), loop()),
    excused: () => (Sentry.withoutBlockingDetection(first), loop()),
  }, { hasWatchdog: false });`;

test("a hot loop is one issue with an estimated count, and does not hide a callback's first call", async () => {
  const app = createApp(APP);
  const server = await app.serve();
  const [event, ...others] = await server.eventsOf('hot');
  expect([siteOf(event), event.contexts.blocking.estimated, others]).toEqual([app.at('hot'), true, []]);
  expect(Math.abs(event.contexts.blocking.count / 20000 - 1)).toBeLessThan(0.1);
  expect((await server.eventsOf('hot', 'first')).map(siteOf)).toContain(app.at('first'));
});

test('an excused call beside a hot loop stays quiet', async () => {
  const app = createApp(APP);
  const events = await (await app.serve()).eventsOf(...Array(10).fill('excused'));
  expect(new Set(events.map(siteOf))).toEqual(new Set([app.at('hot')]));
});

test('a busy site is sampled, with a count within 20%, and is reported at once when it turns slow', async () => {
  // On a real clock, the machine can pause one of the many quick calls, which is then the one that turns slow.
  const app = createApp(`${CLOCK}
    const { init, serve } = require('harness');
    init({ stallThresholdMs: false });
    const cell = new Int32Array(new SharedArrayBuffer(4));
    const check = (ms) => Atomics.wait(cell, 0, Number(ms === 0), ms); // @check
    serve({
      async often() { for (let count = 0; count < 3000; count++) await new Promise((resolve) => setImmediate(() => resolve(instantly(() => check(0))))); },
      slow: () => check(50),
    }, { hasWatchdog: false });`);
  const events = await (await app.serve()).eventsOf('often', 'slow');
  expect([new Set(events.map(siteOf)), events.at(-1).level]).toEqual([new Set([app.at('check')]), 'error']);
  expect(events.some(({ contexts }) => contexts.blocking.estimated)).toBe(true);
  const count = events.reduce((total, { contexts }) => total + contexts.blocking.count, 0);
  expect(Math.abs(count / 3001 - 1)).toBeLessThan(0.2);
});
