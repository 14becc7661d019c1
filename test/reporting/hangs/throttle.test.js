// A hang keeps to the cooldown of its site and to the hour's limit, like any other detection.
import { expect, test } from 'vitest';
import { hangingApp, kindsOf, kindsOfLongHang, sentEarly } from '../../support/hangs.js';

test("it waits for its site's cooldown, unless it goes on until it is ten times the worst so far", async () => {
  const app = hangingApp('{}', '', '{ cooldownMs: 3600e3 }');
  const server = await app.serve();
  const [stall] = await server.eventsOf('stuck?160');
  expect(kindsOf([stall, ...(await server.eventsOf('stuck?700'))])).toEqual(['stall']);
  const { duration_ms: durationMs } = (await sentEarly(app, server)).contexts.blocking;
  expect(durationMs).toBeGreaterThan(9 * stall.contexts.blocking.duration_ms);
});

test("it is not sent once another site has used up the hour's limit", async () => {
  const server = await hangingApp('{}', '', '{ maxEventsPerHour: 1 }').serve();
  expect(kindsOf(await server.eventsOf('vendored?160'))).toEqual(['stall']);
  expect(await kindsOfLongHang(server)).toEqual([]);
});
