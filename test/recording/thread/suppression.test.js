import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, functionOf, siteOf } from '../../support/app.js';

test('an async function that ends with spawnSync is quiet when suppressed, and reported when not', async () => {
  const app = createApp(`
    const { init, serve, sleep, sleepCommand } = require('harness');
    const Sentry = init({ stallThresholdMs: 100, cooldownMs: 0 });
    const { spawnSync } = require('child_process');
    async function backUp() {
      await sleep(20);
      spawnSync(sleepCommand(400), { shell: true }); // @call
    }
    serve({ suppressed: () => Sentry.withoutBlockingDetection(backUp), watched: backUp });`);
  const server = await app.serve();
  expect((await server.eventsOf('suppressed', 'suppressed')).map(functionOf)).toEqual([]);
  expect((await server.eventsOf('watched')).map(siteOf)).toEqual([app.at('call')]);
});

describe.each(['http', 'http2'])(
  'an %s server that was started inside withoutBlockingDetection',
  (protocol) => {
    let app, server;
    beforeAll(async () => {
      app = createApp(`
      const { announce, init } = require('harness');
      const Sentry = init({ stallThresholdMs: false, cooldownMs: 0 });
      const fs = require('fs');
      function handle(request, response) {
        fs.statSync('.'); // @handler
        request.resume().on('end', () => {
          fs.readdirSync('.'); // @end
          response.end();
        });
        response.writeHead(200).write('send the body');
      }
      Sentry.withoutBlockingDetection(() => {
        const server = require('${protocol}').createServer((request, response) => {
          if (request.url === '/watched') return handle(request, response);
          request.resume().on('end', () => Sentry.withoutBlockingDetection(() => response.end(String(fs.existsSync('.')))));
        });
        announce(server.listen(0, '127.0.0.1'), { hasWatchdog: false });
        setInterval(() => fs.readFileSync(__filename), 20);
      });`);
      server = await app.serve();
    });

    /** On one connection. A watched request's body is sent once its handler has run, so it ends in a later callback. */
    async function post(...paths) {
      const session =
        protocol === 'http2' ? http2.connect(server.url) : new http.Agent({ keepAlive: true, maxSockets: 1 });
      for (const path of paths) {
        const request =
          protocol === 'http2'
            ? session.request({ ':method': 'POST', ':path': path })
            : http.request(server.url + path, { method: 'POST', agent: session });
        request.write('a');
        if (path !== '/watched') request.end();
        const [response] = await once(request, 'response');
        request.end();
        await once((protocol === 'http2' ? request : response).resume(), 'end');
      }
      session.destroy();
      return (await server.take()).map(siteOf).sort();
    }

    test("is watched in its handler and in a request's 'end' listener, also after a suppressed request", async () => {
      const sites = [app.at('handler'), app.at('end')];
      expect(await post('/watched', '/suppressed', '/watched')).toEqual([...sites, ...sites].sort());
    });

    test('stays quiet where a request asks for it, as does a timer that was started with it', async () => {
      expect(await post('/suppressed')).toEqual([]);
    });
  },
);

test('a request is watched when its connection was handed to the server inside withoutBlockingDetection', async () => {
  const app = createApp(`
    const { announce, init } = require('harness');
    const Sentry = init({ stallThresholdMs: false });
    const fs = require('fs');
    const server = require('http').createServer((request, response) => {
      response.end(String(fs.existsSync('.'))); // @call
    });
    const front = require('net').createServer((socket) =>
      Sentry.withoutBlockingDetection(() => [fs.statSync('.'), server.emit('connection', socket)]));
    announce(front.listen(0, '127.0.0.1'), { hasWatchdog: false });`);
  expect((await (await app.serve()).eventsOf('')).map(siteOf)).toEqual([app.at('call')]);
});

test('native work that no probe can see is quiet when suppressed, and a stall when not', async () => {
  const app = createApp(`
    // Taken before init, so it has no wrapper.
    const { spawnSync } = require('child_process');
    const { init, serve, sleepCommand } = require('harness');
    const Sentry = init({ stallThresholdMs: 100, cooldownMs: 0 });
    const backUp = () => spawnSync(sleepCommand(400), { shell: true }).status;
    serve({ suppressed: () => Sentry.withoutBlockingDetection(backUp), watched: backUp });`);
  const server = await app.serve();
  expect(await server.eventsOf('suppressed')).toEqual([]);
  expect(await server.eventsOf('watched')).toMatchObject([{ tags: { 'blocking.kind': 'stall' } }]);
});

test('a call just after a suppressed one, in the same callback, is reported', async () => {
  const app = createApp(`
    const { init, serve } = require('harness');
    const Sentry = init({ cooldownMs: 0, stallThresholdMs: false });
    const fs = require('fs');
    serve({ mixed() {
      Sentry.withoutBlockingDetection(() => fs.readFileSync(__filename));
      fs.readFileSync(__filename); // @after
    } }, { hasWatchdog: false });`);
  const events = await (await app.serve()).eventsOf('mixed');
  expect(events.map(siteOf)).toEqual([app.at('after')]);
});
