import { once } from 'node:events';
import fs from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { beforeAll, describe, expect, test } from 'vitest';
import { Requests } from '../../../src/recording/thread/requests';
import { createApp } from '../../support/app.js';
import { atEnd } from '../../support/cleanup.js';
import { PRELUDE, sitesOf, start } from '../../support/servers.js';
import { blockWhileWaiting } from '../../support/traces.js';

const ROUTES = `
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const { existsSync, writeSync } = require('fs');
  const waiting = [];
  let closed = 0;
  function hold() { Atomics.wait(cell, 0, 0, 100); waiting.splice(0).forEach((resolve) => setTimeout(resolve, 1)); }
  const routes = {
    wait: (request) => new Promise((resolve) => (waiting.push(resolve), request.socket.once('close', () => closed++))),
    stream: (request, response) => (response.write(':'), new Promise(() => {})),
    cheap: () => existsSync('.'),
    waiting: () => waiting.length,
    closed: () => closed,
    block: hold,
    job: () => void setTimeout(() => Sentry.withIsolationScope(hold), 100),
    // Held until the test has sent its requests.
    gate() { writeSync(1, 'held'); require('child_process').execSync(require('harness').awaitFileCommand('open')); },
  };`;
const APP = `const { init, serve } = require('harness'); const Sentry = init({ cooldownMs: 0 }); ${ROUTES}
  serve(routes).on('upgrade', (request, socket) => socket.write('HTTP/1.1 101 Switching Protocols\\r\\n\\r\\n'));`;
const delayedIn = (events) => events.map(({ contexts }) => contexts.blocking.requests_delayed);

async function send({ url }, route, headers = '') {
  const socket = net.connect(new URL(url).port, '127.0.0.1').on('error', () => {});
  atEnd(() => socket.destroy());
  await new Promise((resolve) =>
    socket.write(`GET /${route} HTTP/1.1\r\nHost: a\r\n${headers}\r\n`, resolve),
  );
  return socket;
}

describe('requests_delayed', () => {
  test.each([0, 5])('is %i when that many wait on a timer', async (count) => {
    const events = await blockWhileWaiting(await createApp(APP).serve(), 'block', count);
    expect(delayedIn(events)).toEqual([count]);
    expect(events[0].exception.values[0].value.includes('delaying')).toBe(count > 0);
  });

  test('counts every request when what blocks is left over from one that has finished', async () => {
    expect(delayedIn(await blockWhileWaiting(await createApp(APP).serve(), 'job', 3))).toEqual([3]);
  });

  test('leaves out requests that were aborted, upgraded or have finished', async () => {
    const server = await createApp(APP).serve();
    const aborted = await send(server, 'wait');
    await once(await send(server, 'chat', 'Connection: Upgrade\r\nUpgrade: websocket\r\n'), 'data');
    await expect.poll(() => server.get('waiting')).toBe('1');
    aborted.destroy();
    await expect.poll(() => server.get('closed')).toBe('1');
    expect(delayedIn(await server.eventsOf('block'))).toEqual([0]);
  });

  test('leaves out event streams, and is in no title of a cheap call', async () => {
    const server = await createApp(APP).serve();
    for (let count = 0; count < 20; count++) await once(await send(server, 'stream'), 'data');
    await send(server, 'wait');
    await expect.poll(() => server.get('waiting')).toBe('1');
    // The heartbeat notices that their responses have begun.
    await expect.poll(async () => delayedIn(await server.eventsOf('cheap'))).toEqual([1]);
    const events = await server.eventsOf('cheap', 'block');
    expect(delayedIn(events)).toEqual([1, 1]);
    expect(events.map(({ exception }) => exception.values[0].value.includes('delaying'))).toEqual([
      false,
      true,
    ]);
  });

  test('counts requests that were waiting on their sockets', async () => {
    const app = createApp(APP);
    const server = await app.serve();
    const answered = server.get('gate');
    await expect.poll(() => server.stdout).toBe('held');
    for (let count = 0; count < 6; count++) await send(server, 'waiting');
    await new Promise((resolve) => setTimeout(resolve, 200));
    fs.writeFileSync(`${app.folder}/open`, '');
    await answered;
    expect(delayedIn(await server.take())).toEqual([6]);
  });

  test("leaves out a connection's next request, sent once the last was answered", () => {
    const requests = new Requests();
    const [answered, idle] = [{ bytesWritten: 9 }, { bytesWritten: 9 }];
    const queued = requests.countQueued();
    requests.finish({ req: { socket: answered } });
    for (const socket of [answered, idle]) requests.start({ req: { socket } });
    expect(queued.counter.count).toBe(1);
  });

  test('counts HTTP/2 streams', async () => {
    const server = await createApp(`
      const { init, announce } = require('harness'); const Sentry = init(); ${ROUTES}
      announce(require('http2').createServer(async (request, response) =>
        response.end(String(await routes[request.url.slice(1)](request)))).listen(0, '127.0.0.1'));`).serve();
    const session = http2.connect(server.url).on('error', () => {});
    atEnd(() => session.destroy());
    server.get = async (route) => (await session.request({ ':path': `/${route}` }).toArray()).join('');
    expect(delayedIn(await blockWhileWaiting(server, 'block', 4))).toEqual([4]);
  });

  test('is in log mode and its summary', async () => {
    const app = createApp(
      `${ROUTES} require('harness').serve({ ...routes, exit: () => process.exit() }, { hasWatchdog: false });`,
    );
    const server = await app.serve(['--import', 'sentry-blocking-detection/register', 'app.js']);
    await blockWhileWaiting(server, 'block', 5);
    await expect.poll(() => server.stderr).toMatch(/blocked for \d+ ms, delaying 5 requests/);
    await server.get('exit').catch(() => {});
    expect((await server.ended).stderr).toMatch(/Atomics\.wait, delayed 5 requests\n$/);
  });
});

test.each([2000, 20_000])(
  'beside %i open streams, a request and a call look at the same few of them',
  (streams) => {
    let looks = 0;
    const newResponse = (headersSent) => ({
      headersSent,
      req: {
        headers: {},
        socket: {
          get destroyed() {
            return (looks++, false);
          },
        },
      },
    });
    const requests = new Requests();
    for (let count = 0; count < streams; count++) requests.start(newResponse(true));
    requests.sweep(streams);
    const busy = Array.from({ length: streams }, () => newResponse(false));
    busy.forEach((response) => requests.start(response));
    looks = 0;
    requests.start(newResponse(false));
    requests.dropClosed(16);
    requests.finish(busy[0]);
    expect([requests.waiting, requests.inFlight, looks]).toEqual([streams, 2 * streams, 18]);
  },
);

describe('a block on a pooled socket, in the context of the request that opened it', () => {
  const app = createApp(`
    const { announce, init, sleep, spin } = require('harness');
    const Sentry = init({ cooldownMs: 0, stallThresholdMs: 100 });
    const net = require('net');
    const database = net.createServer((socket) => socket.pipe(socket)).listen(0, '127.0.0.1');
    let socket, answer;
    function decode(reply) { spin(Number(reply)); answer(); }
    announce(require('express')().get('/:user/:ms', async ({ params }, response) => {
      Sentry.setUser({ id: params.user });
      socket ??= net.connect(database.address().port, '127.0.0.1').on('data', decode);
      await new Promise((resolve) => socket.write(params.ms, () => (answer = resolve)));
      response.end();
    }).listen(0, '127.0.0.1'));`);

  test("is that request's while it is in flight, and no one's once it is long over", async () => {
    const server = await app.serve();
    const [own] = await server.eventsOf('first/200');
    expect([own.user.id, own.contexts.blocking.started_in]).toEqual(['first', undefined]);
    await new Promise((resolve) => setTimeout(resolve, 600));
    const [leftOver] = await server.eventsOf('second/200');
    expect([leftOver.user?.id, leftOver.request, leftOver.transaction]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
    expect(leftOver).toMatchObject({
      fingerprint: own.fingerprint,
      contexts: { blocking: { started_in: 'GET /:user/:ms', requests_delayed: 1 } },
    });
  });
});

describe('beside an open HTTP/2 stream', () => {
  const app = createApp(`${PRELUDE}
    const routes = {
      stream: (request, response) => (response.write(':'), new Promise(() => {})),
      direct: () => fs.statSync('.'), // @direct
      later: async () => (await sleep(1), fs.statSync('.')), // @later
      body: (request) => new Promise((resolve) => request.on('data', () => resolve(fs.statSync('.')))), // @body
      leaveBehind: (request) => void request.stream.on('close', AsyncResource.bind(() => setImmediate(leftBehind))),
    };
    const { AsyncResource } = require('async_hooks');
    const outside = Sentry.getIsolationScope();
    const leftBehind = () => (fs.statSync('.'), console.log('has scope:', Sentry.getIsolationScope() !== outside)); // @leftBehind
    const onRequest = async (request, response) => (await routes[request.url.slice(1)](request, response), response.end());
    announce(require('http2').createServer(onRequest).listen(0, '127.0.0.1'), { hasWatchdog });
    jobs({ read: () => fs.readdirSync('.') });`);
  let server;
  beforeAll(async () => {
    server = await start(app, { startupWindowMs: 0, stallThresholdMs: false });
    const session = http2.connect(server.url).on('error', () => {});
    atEnd(() => session.destroy());
    const request = (route) => session.request({ ':path': `/${route}`, ':method': 'POST' }).end('body');
    server.get = (route) => request(route).toArray();
    await once(
      request('stream').on('error', () => {}),
      'data',
    );
  });

  test('a call in the background is a one-off', async () => {
    await server.job('read');
    expect(sitesOf(await server.take())).toEqual([]);
  });

  test("so is one that a closed stream's code makes, unless the SDK has given that code a scope", async () => {
    await server.get('leaveBehind');
    await expect.poll(() => server.stdout).toContain('has scope:');
    // The SDK can do that only on versions of Node that have a channel for HTTP/2 requests.
    const hasScope = server.stdout.includes('has scope: true');
    expect(sitesOf(await server.take())).toEqual(hasScope ? [app.at('leftBehind')] : []);
  });

  test.each(['direct', 'later', 'body'])('a call in a request (%s) is reported at once', async (route) => {
    expect(sitesOf(await server.eventsOf(route))).toEqual([app.at(route)]);
  });
});
