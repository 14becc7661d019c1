// A server whose requests wait for one that blocks, and what its traces must show on every SDK.
import { expect } from 'vitest';
import { exceptionOf, siteOf } from './app.js';

export const TRACED_APP = `
  const { init, serve, spin } = require('harness');
  const options = { cooldownMs: 3600e3, ignore: [{ function: 'ignored' }], ...JSON.parse(process.env.OPTIONS ?? '{}') };
  const Sentry = init(options, { tracesSampleRate: 1, ...JSON.parse(process.env.SDK ?? '{}') });
  // Early SDKs give requests a scope only once \`http\` is required after \`init\`.
  require('http');
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const waiting = [];
  const release = () => waiting.splice(0).forEach((resolve) => setTimeout(resolve, 1));
  function hold() { Atomics.wait(cell, 0, 0, 300); } // @call
  function crunch() { spin(400); } // @stall
  function ignored() { Atomics.wait(cell, 0, 0, 300); }
  const blocking = (block) => () => { Sentry.setUser({ id: 'blocker' }); block(); release(); };
  serve({
    wait: () => new Promise((resolve) => waiting.push(resolve)),
    waiting: () => waiting.length,
    close: () => Sentry.close(),
    processors: () => Sentry.getClient().getEventProcessors().map(({ id }) => id),
    call: blocking(hold),
    stall: blocking(crunch),
    cheap: blocking(() => require('fs').existsSync('.')),
    ignored: blocking(ignored),
    suppressed: blocking(() => Sentry.withoutBlockingDetection(hold)),
    async many() { for (let times = 0; times < 30; times++) await new Promise((resolve) => setImmediate(() => resolve(Atomics.wait(cell, 0, 0, 60)))); },
  }, { hasWatchdog: options.stallThresholdMs !== false });`;

/** Blocks while `count` other requests wait. */
export async function blockWhileWaiting(server, route, count) {
  const waiters = Array.from({ length: count }, () => server.get('wait'));
  await expect.poll(() => server.get('waiting')).toBe(String(count));
  await Promise.all([server.get(route), ...waiters]);
  return server.take();
}

/** Whole transactions and streamed spans, in one shape. */
export function spansOf({ receiver }) {
  const whole = receiver
    .itemsOf('transaction')
    .flatMap(({ contexts: { trace }, spans, start_timestamp, timestamp }) =>
      [{ ...trace, start_timestamp, timestamp }, ...spans].map((span) => ({
        ...span,
        attributes: span.data,
      })),
    );
  const streamed = receiver.itemsOf('span').flatMap(({ items }) =>
    items.map((span) => ({
      ...span,
      timestamp: span.end_timestamp,
      attributes: Object.fromEntries(Object.entries(span.attributes).map(([key, { value }]) => [key, value])),
    })),
  );
  return [...whole, ...streamed];
}

export const blockSpansOf = (server) =>
  spansOf(server).filter(({ attributes }) => attributes['sentry.op'] === 'event_loop.block');
export const delayedOf = (server) =>
  spansOf(server).filter(({ attributes }) => 'blocking.delayed_ms' in attributes);
const pathOf = ({ attributes }) => attributes['url.path'] ?? attributes['http.target'];

/** A call, a stall, and the call again, all inside their cooldown. Only a site's first block can go unmarked. */
export async function checkTraces(app, server) {
  const routes = ['call', 'stall', 'call'];
  const events = [];
  for (const route of routes.slice(0, 2)) events.push(...(await blockWhileWaiting(server, route, 5)));
  server.receiver.envelopes.length = 0;
  for (const route of routes) await blockWhileWaiting(server, route, 5);
  expect(events.map((event) => [siteOf(event), event.contexts.blocking.requests_delayed])).toEqual([
    [app.at('call'), 5],
    [app.at('stall'), 5],
  ]);
  expect(exceptionOf(events[0]).value).toMatch(/ ms, delaying 5 requests\n/);

  const delayedWaiters = () => delayedOf(server).filter((span) => pathOf(span) === '/wait');
  await expect
    .poll(async () => (await server.take(), [blockSpansOf(server).length, delayedWaiters().length]))
    .toEqual([3, 15]);
  const blocks = blockSpansOf(server).sort((a, b) => a.timestamp - b.timestamp);
  blocks.forEach(({ attributes, trace_id, parent_span_id, start_timestamp, timestamp }, index) => {
    const root = spansOf(server).find(({ span_id }) => span_id === parent_span_id);
    expect([pathOf(root), root.trace_id]).toEqual([`/${routes[index]}`, trace_id]);
    expect(root.attributes).not.toHaveProperty(['blocking.delayed_ms']);
    expect(`${attributes['code.file.path']}:${attributes['code.line.number']}`).toBe(app.at(routes[index]));
    expect(timestamp - start_timestamp).toBeGreaterThan(0.29);
    expect(start_timestamp).toBeGreaterThan(root.start_timestamp - 0.05);
    expect(timestamp).toBeLessThan(root.timestamp + 0.05);
  });
  expect(blocks[0].attributes).toMatchObject({
    'blocking.api': 'Atomics.wait',
    'code.function.name': 'hold',
  });
  const waiters = delayedWaiters().sort((a, b) => a.timestamp - b.timestamp);
  expect(waiters.map(({ attributes }) => attributes['blocking.delayed_by'])).toEqual(
    routes.flatMap((route) => Array(5).fill(app.at(route))),
  );
  expect(
    Math.min(...waiters.map(({ attributes }) => attributes['blocking.delayed_ms'])),
  ).toBeGreaterThanOrEqual(290);
  const [callId, stallId] = events.map(({ tags }) => tags['blocking.id']);
  const idsOf = (spans) => spans.map(({ attributes }) => attributes['blocking.id']);
  expect(idsOf(blocks)).toEqual([callId, stallId, callId]);
  expect(idsOf(waiters)).toEqual(idsOf(blocks).flatMap((id) => Array(5).fill(id)));
  expect(JSON.stringify(waiters)).not.toContain('blocker');
}
