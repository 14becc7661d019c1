// How a hang travels: by the SDK's transport, or by the built-in one where the SDK is only in a bundle.
import { buildSync } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { App, newReceiver, temporaryFolder } from '../../support/app.js';
import {
  hangingApp,
  hangUntilSent,
  kindsOf,
  kindsOfLongHang,
  newProxy,
  sentEarly,
} from '../../support/hangs.js';

const apps = {};

beforeAll(() => {
  apps.installed = hangingApp(`JSON.parse(process.env.OPTIONS ?? '{}')`);
  apps.bundled = new App(temporaryFolder());
  buildSync({
    absWorkingDir: apps.installed.folder,
    entryPoints: ['app.js'],
    outdir: apps.bundled.folder,
    bundle: true,
    platform: 'node',
    logLevel: 'error',
  });
});

async function serveBesideProxy(app, { options = {}, env } = {}) {
  const receiver = await newReceiver();
  const proxy = await newProxy(receiver);
  const server = await app.serve('app.js', {
    receiver,
    env: { http_proxy: proxy.url, OPTIONS: JSON.stringify(options), ...env },
  });
  return { server, proxy };
}

describe.each(['installed', 'bundled'])('with the SDK %s', (kind) => {
  test("the envelope has the request's trace header, and a 429 stops the next hang", async () => {
    const server = await apps[kind].serve();
    server.receiver.answer = (response) => response.writeHead(429, { 'retry-after': '600' }).end();
    const traceId = 'a'.repeat(32);
    const headers = {
      'sentry-trace': `${traceId}-${'b'.repeat(16)}-1`,
      baggage: `sentry-trace_id=${traceId},sentry-public_key=upstream`,
    };
    const hang = await sentEarly(apps[kind], server, { headers });
    const { header } = server.receiver.envelopes.find((each) => each.header.event_id === hang.event_id);
    expect(header.trace).toMatchObject({ trace_id: traceId, public_key: 'upstream' });
    expect(await kindsOfLongHang(server)).not.toContain('hang');
  });

  test('a limit on another category stops nothing, and one on errors does', async () => {
    const server = await apps[kind].serve();
    for (const category of ['transaction', 'error']) {
      server.receiver.answer = (response) =>
        response.writeHead(200, { 'x-sentry-rate-limits': `600:${category}:key` }).end();
      await sentEarly(apps[kind], server);
    }
    expect(await kindsOfLongHang(server)).not.toContain('hang');
  });

  test('no_proxy sends it past the proxy', async () => {
    const { server, proxy } = await serveBesideProxy(apps[kind], { env: { no_proxy: '127.0.0.1' } });
    await sentEarly(apps[kind], server);
    expect(proxy.targets).toEqual([]);
  });
});

test("a 429 for the app's own error stops a hang", async () => {
  const server = await apps.installed.serve();
  await sentEarly(apps.installed, server);
  server.receiver.answer = (response) => response.writeHead(429, { 'retry-after': '600' }).end();
  await server.eventsOf('fail');
  expect(await kindsOfLongHang(server)).toEqual([]);
});

test('a hang that Sentry fails to take is sent again when it ends', async () => {
  const server = await apps.bundled.serve();
  server.receiver.answer = (response) => response.writeHead(503).end();
  expect(kindsOf(await hangUntilSent(apps.bundled, server))).toEqual(['hang', 'stall']);
});

// In the bundle, where the watchdog has no SDK to load and so would send it well in time.
test('a hang that is sampled out is not sent', async () => {
  const server = await apps.bundled.serve('app.js', { env: { OPTIONS: '{"sampleRate":0}' } });
  expect(await kindsOfLongHang(server)).toEqual([]);
});

test.each([
  ['http_proxy', {}],
  ["http_proxy and proxy: ''", { transportOptions: { proxy: '' } }],
])('the built-in transport does not go around %s', async (_, options) => {
  const { server, proxy } = await serveBesideProxy(apps.bundled, { options });
  expect(await kindsOfLongHang(server)).toEqual(['stall']);
  expect(proxy.targets).toContain(new URL(server.receiver.url).host);
});
