import { describe, expect, test } from 'vitest';
import { blocking, createApp, exceptionOf, newReceiver, siteOf } from '../../support/app.js';
import { hangingApp, kindsOf, kindsOfLongHang, newProxy, sentEarly } from '../../support/hangs.js';

const appWith = (sentryOptions = '{}') =>
  createApp(`
    const { awaitFileCommand, init, serve, sleepCommand, spin } = require('harness');
    const options = { stallThresholdMs: 100, hangThresholdMs: 400, cooldownMs: 0 };
    const Sentry = init(options, { release: 'r1', environment: 'staging', ...${sentryOptions} });
    function stuck(ms) {
      Sentry.setUser({ id: 'private' });
      Sentry.addBreadcrumb({ message: 'private' });
      spin(ms);
    }
    const run = (command) => void require('child_process').execSync(command); // @run
    function message() { spin(10); } // @message
    let waiting = 0, open;
    const gate = new Promise((resolve) => (open = resolve));
    serve({
      async batch() { for (;;) await Sentry.withIsolationScope(async () => message()); },
      async gated() { if (++waiting === 40) open(); await gate; spin(30); },
      stall: () => stuck(200),
      forever: () => stuck(Infinity),
      empty: () => { for (;;); }, // @empty
      quickChild: () => run('exit'),
      child: () => run(awaitFileCommand('done')),
      children() { for (;;) run(sleepCommand(250)); },
      slowChild: () => run(sleepCommand(1100)),
      wait: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0), // @wait
      excused: () => Sentry.withoutBlockingDetection(() => stuck(1100)),
    });`);

async function hangOf(server, route) {
  const hangs = () => blocking(server.receiver.events).filter(({ tags }) => tags['blocking.kind'] === 'hang');
  server.answered = server.get(route).catch(() => {});
  await expect.poll(hangs).toHaveLength(1);
  return hangs()[0];
}

async function endlessHangOf(server, route) {
  const hang = await hangOf(server, route);
  server.child.kill('SIGKILL');
  return hang;
}

test("an endless loop is sent while it runs, with the stall's fingerprint and no private data", async () => {
  const server = await appWith().serve();
  const [stall] = await server.eventsOf('stall');
  const hang = await endlessHangOf(server, 'forever?private');
  expect(hang).toMatchObject({
    fingerprint: stall.fingerprint,
    release: 'r1',
    environment: 'staging',
  });
  expect(exceptionOf(hang)).toMatchObject({
    type: 'EventLoopStall',
    mechanism: exceptionOf(stall).mechanism,
  });
  expect(hang.contexts.trace.trace_id).toMatch(/^[\da-f]{32}$/);
  expect(hang.contexts.blocking.duration_ms).toBeGreaterThanOrEqual(400);
  expect([hang.transaction, hang.contexts.blocking.requests_delayed]).toEqual([undefined, undefined]);
  expect(JSON.stringify(stall)).toContain('private');
  expect(JSON.stringify(hang)).not.toContain('private');
});

test.each(['empty', 'wait'])('%s is sent with its line', async (route) => {
  const app = appWith();
  expect(siteOf(await endlessHangOf(await app.serve(), route))).toBe(app.at(route));
});

test("a child process that does not return is sent with the call's fingerprint, and only once", async () => {
  const app = appWith();
  const server = await app.serve();
  const [call] = await server.eventsOf('quickChild');
  const hang = await hangOf(server, 'child');
  expect([hang.fingerprint, exceptionOf(hang).type, siteOf(hang)]).toEqual([
    call.fingerprint,
    'BlockingCall',
    app.at('run'),
  ]);
  await app.run(['-e', `fs.writeFileSync('done', '')`]);
  await server.answered;
  expect(kindsOf(await server.take())).toEqual(['hang']);
});

test('an endless loop of child processes is a hang, though each ends before the threshold', async () => {
  const hang = await endlessHangOf(await appWith().serve(), 'children');
  expect(exceptionOf(hang).value).toMatch(/^run at app\.js:\d+ hung for/);
});

test('a hang that ends is one event', async () => {
  const app = hangingApp();
  const server = await app.serve();
  await sentEarly(app, server);
  expect(kindsOf(blocking(server.receiver.events))).toEqual(['hang']);
});

test('a loop that opens a scope for each message is a hang', async () => {
  const app = appWith();
  expect(siteOf(await endlessHangOf(await app.serve(), 'batch'))).toBe(app.at('message'));
});

test('a server that is only busy has no hang, though one promise resumes all its requests', async () => {
  const server = await appWith().serve();
  await Promise.all(Array.from({ length: 40 }, () => server.get('gated')));
  expect(kindsOf(await server.take())).toEqual(['stall']);
});

describe('nothing is sent early', () => {
  test.each([
    [
      'with a custom transport',
      `{ transport: (options) => require('@sentry/node').makeNodeTransport(options) }`,
      '{}',
      ['stall'],
    ],
    ['with hangThresholdMs: false', '{}', '{ hangThresholdMs: false }', ['stall']],
    ['or later when beforeSend drops it', '{ beforeSend: () => null }', '{}', []],
    ['or later when it is sampled out', '{ sampleRate: 0 }', '{}', []],
    ['or later when it is ignored', '{}', `{ ignore: [{ function: 'stuck' }] }`, []],
  ])('%s', async (_, sentryOptions, options, kinds) => {
    expect(await kindsOfLongHang(await hangingApp(sentryOptions, '', options).serve())).toEqual(kinds);
  });

  test.each([
    ['with beforeSend and a child process', '{ beforeSend: (event) => event }', 'slowChild', ['call']],
    ['or later when it is suppressed', '{}', 'excused', []],
  ])('%s', async (_, sentryOptions, route, kinds) => {
    expect(kindsOf(await (await appWith(sentryOptions).serve()).eventsOf(route))).toEqual(kinds);
  });
});

test('it goes through the tunnel, with the headers', async () => {
  const tunnel = await newReceiver();
  const server = await appWith(
    `{ tunnel: '${tunnel.url}/tunnel', transportOptions: { headers: { 'x-team': 'a' } } }`,
  ).serve();
  await endlessHangOf({ ...server, receiver: tunnel }, 'forever');
  expect(tunnel.envelopes.at(-1)).toMatchObject({
    url: '/tunnel',
    headers: { 'x-team': 'a' },
    header: { dsn: server.receiver.dsn },
  });
  expect(server.receiver.envelopes).toEqual([]);
});

test('it goes through the proxy', async () => {
  const receiver = await newReceiver();
  const { url, targets } = await newProxy(receiver);
  const env = { http_proxy: url };
  await endlessHangOf(await appWith().serve('app.js', { env, receiver }), 'forever');
  expect(targets).toEqual([new URL(receiver.url).host]);
});
