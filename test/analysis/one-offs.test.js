import http from 'node:http';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp } from '../support/app.js';
import { PRELUDE, sitesOf, start } from '../support/servers.js';

const PAGES = Array.from({ length: 20 }, (_, index) => `${index}.ejs`);
const app = createApp({
  ...Object.fromEntries(PAGES.map((page) => [page, '<p><%= 1 %></p>'])),
  'node_modules/dep/index.js': `const fs = require('fs');
    const pool = Buffer.alloc(128);
    exports.read = (file) => fs.readFileSync(file).length;
    exports.readTwice = async (file) => (exports.read(file), await null, await new Promise(process.nextTick), exports.read(file));
    exports.readSlowly = (file, ms) => fs.readFileSync(file, { get encoding() { require('harness').spin(ms); ms = 0; } }).length;
    exports.wait = (pause) => Atomics.wait(...pause);
    exports.id = () => require('crypto').randomFillSync(pool)[0];
    exports.query = () => 1;`,
  'app.js': `${PRELUDE}
    const [ejs, dep, crypto] = [require('ejs'), require('dep'), require('crypto')];
    require('sentry-blocking-detection').markAsBlocking(dep, 'query');
    const query = (request) => request.url.split('?')[1];
    serve({
      cached: (request) => ejs.renderFile(query(request), {}, { cache: true }), // @cached
      uncached: (request) => ejs.renderFile(query(request)), // @uncached
      keptAlive: ({ socket }) => (dep.read(__filename), socket.remotePort), // @keptAlive
      twice: () => dep.readTwice(__filename), // @twice
      slow: () => dep.wait(pause(100)), // @slow
      addsUp: (request) => dep.readSlowly(query(request), 7), // @addsUp
      marked: () => [0].map(dep.query), // @marked
      own: () => fs.existsSync('.'), // @own
      id: () => dep.id(), // @id
      ownId: () => crypto.randomFillSync(Buffer.alloc(8)).length, // @ownId
      slowId: () => crypto.randomFillSync(Buffer.allocUnsafe(2e8)).length, // @slowId
    }, { hasWatchdog });
    jobs({
      read: (file) => fs.readFileSync(file), // @background
      slow: () => Atomics.wait(...pause(100)), // @slowBackground
      marked: () => dep.query(), // @markedBackground
    });`,
});

const serve = (allow) => start(app, { startupWindowMs: 0, stallThresholdMs: false, allow });
let server;
beforeAll(async () => {
  server = await serve();
  // The window of 0 ms leaves boot to the other rules.
  expect(await server.take()).toEqual([]);
});

describe("a dependency's cheap calls", () => {
  test('are quiet while they fill a cache', async () => {
    const routes = PAGES.map((page) => `cached?${page}`);
    expect(await server.eventsOf(...routes, ...routes)).toEqual([]);
  });

  test('are reported when a later request reads the same file', async () => {
    expect(await server.eventsOf('uncached?0.ejs', 'uncached?1.ejs')).toEqual([]);
    expect(sitesOf(await server.eventsOf('uncached?0.ejs'))).toEqual([app.at('uncached')]);
  });

  test('recur in the requests of one keep-alive connection', async () => {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    const get = () =>
      new Promise((resolve) => http.get(`${server.url}/keptAlive`, { agent }, resolve)).then(
        async (response) => (await response.toArray()).join(''),
      );
    const clientPorts = await Promise.all([get(), get(), get()]);
    agent.destroy();
    expect(new Set(clientPorts).size).toBe(1);
    expect(sitesOf(await server.take())).toEqual([app.at('keptAlive')]);
  });

  test('do not recur across the microtasks and ticks of one callback', async () => {
    expect(await server.eventsOf('twice')).toEqual([]);
    expect(await server.eventsOf('twice')).not.toEqual([]);
  });

  test('are reported once they have added up to 100 ms, though no path came twice', async () => {
    const routes = PAGES.map((page) => `addsUp?${page}`);
    expect(new Set(sitesOf(await server.eventsOf(...routes)))).toEqual(new Set([app.at('addsUp')]));
  });

  test('are reported at once with allow.dependencyOneOffs off', async () => {
    const loud = await serve({ dependencyOneOffs: false });
    expect(sitesOf(await loud.eventsOf('cached?0.ejs'))).toEqual([app.at('cached')]);
  });
});

test.each([
  ["a dependency's slow call", 'slow'],
  ['an API given to markAsBlocking', 'marked'],
  ["the app's own call, however cheap,", 'own'],
])('%s counts from the first request', async (_, route) => {
  expect(sitesOf(await server.eventsOf(route))).toEqual([app.at(route)]);
});

describe("the app's calls outside a request", () => {
  test('are quiet until the same file comes again', async () => {
    for (const page of PAGES.slice(0, 3)) await server.job(`read ${page}`);
    expect(await server.take()).toEqual([]);
    await server.job('read 0.ejs');
    expect(sitesOf(await server.take())).toEqual([app.at('background')]);
  });

  test.each(['slow', 'marked'])('are reported at once when %s', async (name) => {
    await server.job(name);
    expect(sitesOf(await server.take())).toEqual([app.at(`${name}Background`)]);
  });

  test('are reported at once with allow.backgroundOneOffs off', async () => {
    const loud = await serve({ backgroundOneOffs: false });
    await loud.job('read 0.ejs');
    expect(sitesOf(await loud.take())).toEqual([app.at('background')]);
  });
});

describe('crypto.randomFillSync', () => {
  const ROUTES = ['id', 'id', 'id', 'ownId'];

  test('is quiet while it is cheap, however often it comes', async () => {
    expect(await server.eventsOf(...ROUTES)).toEqual([]);
  });

  test('is reported when it is slow', async () => {
    expect(sitesOf(await server.eventsOf('slowId'))).toEqual([app.at('slowId')]);
  });

  test('is reported with allow.randomIds off', async () => {
    const loud = await serve({ randomIds: false });
    expect(sitesOf(await loud.eventsOf(...ROUTES)).sort()).toEqual([app.at('id'), app.at('ownId')].sort());
  });
});
