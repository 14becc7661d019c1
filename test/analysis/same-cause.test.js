import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, functionOf, issuesOf, siteOf } from '../support/app.js';
import { PRELUDE, sitesOf, start } from '../support/servers.js';

const store = `const fs = require('fs');
  function load() {
    fs.existsSync(__filename);
    fs.readFileSync(__filename); // @work
  }
  const list = () => fs.readdirSync(__dirname);
  exports.sync = () => void (load(), list());`;

const app = createApp({
  'node_modules/store/index.js': store,
  'node_modules/other-store/index.js': store,
  'app.js': `${PRELUDE}
    const pino = require('pino');
    const log = pino(pino.destination({ dest: '/dev/null', sync: true }));
    const stores = [require('store'), require('other-store')];
    function head(file) {
      if (!fs.existsSync(file)) return; // @exists
      const descriptor = fs.openSync(file, 'r'); // @open
      const bytes = Buffer.alloc(fs.fstatSync(descriptor).size); // @stat
      fs.readSync(descriptor, bytes); // @read
      fs.closeSync(descriptor); // @close
    }
    const isThere = () => fs.existsSync(__filename); // @helper
    const font = () => fs.readFileSync(__filename); // @font
    const unrelated = () => fs.readFileSync('package.json'); // @unrelated
    function layOut() { font(); spin(300); } // @layOut
    function walk() {
      fs.readdirSync('.');
      for (let count = 0; count < 20000; count++) fs.statSync('.'); // @stats
    }
    serve({
      walk,
      document: () => (layOut(), unrelated()),
      head: () => head(__filename),
      missing: () => head('missing'),
      alone: () => fs.statSync('.'), // @alone
      oneCheck: () => fs.existsSync('.') && fs.statSync('.').isDirectory(), // @oneCheck
      twoPaths: () => fs.existsSync('.') && fs.statSync('..').isDirectory(), // @twoPaths
      twoLines() {
        fs.existsSync('.'); // @firstLine
        fs.statSync('.'); // @secondLine
      },
      twoReads() {
        fs.readFileSync(__filename); // @firstRead
        fs.readFileSync('package.json'); // @secondRead
      },
      twoFunctions() {
        if (isThere()) fs.readFileSync(__filename); // @caller
      },
      async twoCallbacks() {
        fs.accessSync(__filename); // @before
        await sleep(1);
        fs.readFileSync(__filename); // @after
      },
      // With no frame of the app's.
      stores: () => new Promise((resolve) => (stores.forEach(({ sync }) => process.nextTick(sync)), setImmediate(resolve))),
      async order() {
        log.info('received'); // @received
        await sleep(1);
        log.warn('stock is low'); // @low
      },
    }, { hasWatchdog });`,
});

const at = (...markers) => markers.map((marker) => app.at(marker)).sort();
let joined, apart;
beforeAll(async () => {
  [joined, apart] = await Promise.all(
    [true, false].map((sameCause) => start(app, { stallThresholdMs: false, allow: { sameCause } })),
  );
});

describe('auxiliary calls', () => {
  test("are added to their function's working call, whose fingerprint stays", async () => {
    const [event, ...others] = await joined.eventsOf('head');
    expect([functionOf(event), siteOf(event), others]).toEqual(['fs.readSync', app.at('read'), []]);
    expect(event.contexts.blocking.calls).toBeUndefined();

    const each = await apart.eventsOf('head');
    expect(sitesOf(each).sort()).toEqual(at('exists', 'open', 'stat', 'read', 'close'));
    expect(issuesOf(each)).toContain(issuesOf([event])[0]);
  });

  test('stay folded in a callback that does not reach the working call', async () => {
    await joined.eventsOf('head');
    expect(await joined.eventsOf('missing')).toEqual([]);
  });

  test.each([
    ['with no working call stand for themselves', 'alone', ['alone']],
    ['on one line and one path are one check', 'oneCheck', ['oneCheck']],
    ['on two paths are one issue', 'twoPaths', ['twoPaths']],
    ["with no working call join the callback's first call", 'twoLines', ['firstLine']],
    ["in a helper join the callback's first working call", 'twoFunctions', ['caller']],
    ['are not added to the call of another callback', 'twoCallbacks', ['before', 'after']],
  ])('%s', async (_, route, markers) => {
    expect(sitesOf(await joined.eventsOf(route)).sort()).toEqual(at(...markers));
  });
});

test('cheap calls join the slow calls of their function, which name the issue and are all that it counts', async () => {
  const [event, ...others] = await joined.eventsOf('walk');
  expect([functionOf(event), siteOf(event), others]).toEqual(['fs.statSync', app.at('stats'), []]);
  expect(event.contexts.blocking.calls).toBe(20_000);
});

test('a cheap call beneath a stall joins it, and one beside it does not', async () => {
  expect(sitesOf(await (await start(app)).eventsOf('document')).sort()).toEqual(at('layOut', 'unrelated'));
});

test('two reads are two issues', async () => {
  expect(sitesOf(await joined.eventsOf('twoReads')).sort()).toEqual(at('firstRead', 'secondRead'));
});

test('calls with no app frame are one issue for each package, at its first working call', async () => {
  const events = await joined.eventsOf('stores', 'stores');
  expect(events.map((event) => [functionOf(event), event.tags['blocking.package']]).sort()).toEqual([
    ['fs.readFileSync', 'other-store'],
    ['fs.readFileSync', 'store'],
  ]);
  expect(issuesOf(await apart.eventsOf('stores', 'stores'))).toHaveLength(6);
});

test("a logger's synchronous file is charged to the logger, not to each log statement", async () => {
  expect(sitesOf(await joined.eventsOf('order', 'order'))).toEqual([expect.stringContaining('sonic-boom/')]);
  expect(sitesOf(await apart.eventsOf('order', 'order')).sort()).toEqual(at('received', 'low'));
});
