import { expect, test } from 'vitest';
import { createApp, siteOf } from '../support/app.js';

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
