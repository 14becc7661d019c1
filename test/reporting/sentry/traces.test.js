import { describe, expect, test } from 'vitest';
import { TRACES_PROCESSOR } from '../../../src/reporting/sentry/filters.ts';
import { createApp } from '../../support/app.js';
import {
  blockSpansOf,
  blockWhileWaiting,
  checkTraces,
  delayedOf,
  spansOf,
  TRACED_APP,
} from '../../support/traces.js';

async function start(sdk = {}, options = {}) {
  const app = createApp(TRACED_APP);
  const env = { SDK: JSON.stringify(sdk), OPTIONS: JSON.stringify(options) };
  return { app, server: await app.serve('app.js', { env }) };
}

describe.each(['static', 'stream'])('with traceLifecycle: %s', (traceLifecycle) => {
  test("a block is a span in its request's trace, and is named on each request that it delayed", async () => {
    const { app, server } = await start({ traceLifecycle });
    await checkTraces(app, server);
  });

  test("cheap, ignored and suppressed blocks leave no trace, and a request's spans are bounded", async () => {
    const { server } = await start({ traceLifecycle });
    for (const route of ['cheap', 'ignored', 'suppressed']) await blockWhileWaiting(server, route, 2);
    expect(spansOf(server).length).toBeGreaterThan(9);
    expect([blockSpansOf(server), delayedOf(server)]).toEqual([[], []]);
    await server.eventsOf('many');
    await expect.poll(async () => (await server.take(), blockSpansOf(server))).toHaveLength(20);
  });
});

test('with spans: false, the event still counts the requests, and their traces do not show the block', async () => {
  const { server } = await start({}, { spans: false });
  const [event] = await blockWhileWaiting(server, 'call', 2);
  expect(event.contexts.blocking.requests_delayed).toBe(2);
  // Only a site's first block can go unmarked in any case.
  await blockWhileWaiting(server, 'call', 2);
  const waiters = async () => (
    await server.take(),
    spansOf(server).filter(({ attributes }) => attributes['url.path'] === '/wait')
  );
  await expect.poll(waiters).toHaveLength(4);
  expect([blockSpansOf(server), delayedOf(server)]).toEqual([[], []]);
});

test.each([1, null])(
  'with tracesSampleRate: %s, transactions are processed only if there are any',
  async (tracesSampleRate) => {
    const { server } = await start({ traceLifecycle: 'static', tracesSampleRate });
    expect(JSON.parse(await server.get('processors')).includes(TRACES_PROCESSOR)).toBe(
      tracesSampleRate === 1,
    );
  },
);

test.each([true, false])('with metrics: %s', async (metrics) => {
  // With a watchdog, any moment in which the machine stood still would be left out of the calls' 600 ms.
  const { app, server } = await start({}, { metrics, stallThresholdMs: false });
  const [event] = await blockWhileWaiting(server, 'call', 3);
  // One at a time, since a request that comes just after a block can count as delayed.
  for (const route of ['call', 'suppressed', 'ignored']) await server.eventsOf(route);
  const sent = server.receiver.itemsOf('trace_metric').flatMap(({ items }) => items);
  expect(JSON.stringify(sent)).not.toContain('blocker');
  const sites = sent.map(({ attributes }) =>
    ['kind', 'site', 'id'].map((key) => attributes[`blocking.${key}`].value).join(),
  );
  expect([...new Set(sites)]).toEqual(metrics ? [`call,${app.at('call')},${event.tags['blocking.id']}`] : []);
  const totalOf = (name, unit) =>
    sent
      .filter((each) => each.name === name && each.unit === unit)
      .reduce((total, { value }) => total + value, 0);
  expect([
    totalOf('event_loop.blocked_time', 'millisecond') >= 600,
    totalOf('event_loop.delayed_requests'),
  ]).toEqual(metrics ? [true, 3] : [false, 0]);
});
