import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, exceptionOf, functionOf, siteOf } from '../../support/app.js';

// Each input is grown until its work is slow enough on this machine.
const APP = `
  const { init, serve, sleep } = require('harness');
  const Sentry = init({ stallThresholdMs: 50, hangThresholdMs: false, cooldownMs: 0 });
  const [crypto, bcrypt] = [require('crypto'), require('bcrypt')];
  const cpuMs = () => process.cpuUsage().user / 1000 + process.cpuUsage().system / 1000;
  function sized(prepare, work) {
    let input;
    return async (request) => {
      if (request.url.endsWith('?go')) return void (await work(input), (input = undefined));
      await Sentry.withoutBlockingDetection(async () => {
        for (let size = 1, ms = 0; ms < 150; size *= 2) {
          input = prepare(size);
          // A run can also pay for fresh memory or for an earlier route's garbage, so three in a row must be slow.
          ms = Infinity;
          for (let run = 0; run < 3 && ms >= 150; run++) {
            const before = cpuMs();
            await work(input);
            ms = cpuMs() - before;
          }
        }
      });
    };
  }
  const bytes = (size) => Buffer.alloc(size * 2 ** 21, 'é語a');
  const rows = (size) => Array.from({ length: size * 50000 }, (_, id) => ({ id }));
  const { port1 } = new MessageChannel();
  function cell(text) { return '<td>' + text + '</td>'; }
  serve({
    afterAwait: sized((size) => 9 + Math.log2(size), async function signUp(cost) {
      await sleep(1);
      return bcrypt.hashSync('a', cost); // @afterAwait
    }),
    lastAct: sized((size) => 9 + Math.log2(size), (cost) => new Promise((resolve) => setTimeout(function rehash() {
      setImmediate(resolve);
      bcrypt.hashSync('a', cost); // @lastAct
    }))),
    digest: sized((size) => bytes(size * 4), function digest(data) {
      const hash = crypto.createHash('sha3-512');
      hash.update(data); // @digest
      return hash.digest();
    }),
    decode: sized(bytes, function decode(data) {
      const text = data.toString(); // @decode
      return cell(text.length);
    }),
    join: sized((size) => Array(size * 4).fill(bytes(8)), function join(chunks) {
      const whole = Buffer.concat(chunks); // @join
      return cell(whole.length);
    }),
    post: sized(rows, function post(list) {
      port1.postMessage(list); // @post
      return cell(1);
    }),
    format: sized((size) => size * 500, function format(count) {
      for (let day = 0; day < count; day++) {
        const formatter = new Intl.DateTimeFormat('en-GB', { timeZone: 'Europe/Paris' }); // @format
        cell(formatter.format);
      }
    }),
    snapshot() {
      require('v8').writeHeapSnapshot('heap.json'); // @snapshot
      return cell(1);
    },
    quick: () => [bcrypt.hashSync('a', 4), Buffer.concat([Buffer.from('a')]).toString(), crypto.createHash('md5').update('a').digest()],
  });`;

describe('native work is charged to its line', () => {
  let app, server;
  beforeAll(async () => {
    app = createApp(APP);
    server = await app.serve();
  });

  test('but not when it is quick', async () => {
    expect(await server.eventsOf('quick', 'quick')).toEqual([]);
  });

  test.each([
    ['afterAwait', { 'blocking.api': 'bcrypt.encrypt_sync', 'blocking.package': 'bcrypt' }],
    ['lastAct', { 'blocking.api': 'bcrypt.encrypt_sync', 'blocking.package': 'bcrypt' }],
    ['digest', { 'blocking.api': 'crypto.Hash.update' }],
    ['format', { 'blocking.api': 'Intl.DateTimeFormat' }],
    ['decode', { 'blocking.api': 'Buffer.toString' }],
    ['join', { 'blocking.api': 'Buffer.concat' }],
    ['post', { 'blocking.api': 'MessagePort.postMessage' }],
  ])('%s', async (route, tags) => {
    // Freeing thousands of formatters holds the loop too, later and with no code on the stack.
    const withSite = async (path) => (await server.eventsOf(path)).filter(siteOf);
    expect(await withSite(route)).toEqual([]);
    const events = await withSite(`${route}?go`);
    expect(events.map(siteOf)).toEqual([app.at(route)]);
    expect(events[0]).toMatchObject({ tags, contexts: { blocking: { approximate: false } } });
  });

  test('writeHeapSnapshot', async () => {
    const events = await (await app.serve()).eventsOf('snapshot');
    expect(events.map((event) => [siteOf(event), event.tags['blocking.api']])).toEqual([
      [app.at('snapshot'), 'v8.writeHeapSnapshot'],
    ]);
  });
});

describe('an Express app', () => {
  let server;
  beforeAll(async () => {
    server = await createApp({
      'node_modules/hasher/index.js': `exports.hash = (done) => setImmediate(() => {
      for (const goal = require('harness').ownNow() + 300; require('harness').ownNow() < goal; ) for (const end = Date.now() + 100; Date.now() < end; );
      done();
    });`,
      'app.js': `
      // Taken before init, so no wrapper shows its caller.
      const parse = JSON.parse;
      const { init, announce, spin } = require('harness');
      init({ stallThresholdMs: 50, cooldownMs: 0 });
      const text = '[' + '1.2345678901234567e-300,'.repeat(3e6) + '0]';
      const unseen = (request, response) => void Promise.resolve(text).then(parse).then(response.end.bind(response, '', 'utf8', undefined));
      function report() { [1].forEach(() => spin(300)); }
      const app = require('express')()
        .get('/users/:id', unseen)
        .get('/export', unseen)
        .get('/anonymous/:id', (request, response) => response.end(spin(300)))
        .use('/checked', (request, response, next) => next(spin(40)))
        .get('/checked/:id', (request, response) => response.end(spin(600)))
        .get('/report', (request, response) => response.end(report()))
        .get('/timer', (request, response) => setTimeout(() => response.end(spin(300))))
        .get('/hash', (request, response) => require('hasher').hash(response.end.bind(response)))
        .use(unseen);
      announce(app.listen(0, '127.0.0.1'));`,
    }).serve();
  });

  test.each([
    ['anonymous/7', 'GET /anonymous/:id handler at app.js:'],
    // The stall begins in a middleware, before Express has matched the route.
    ['checked/7', 'GET /checked/:id handler at app.js:'],
    ['report', 'report callback at app.js:'],
    ['hash', "A library's callback at hasher/index.js:"],
  ])('names the anonymous function of %s', async (route, title) => {
    const events = await server.eventsOf(route);
    expect(events.map((event) => exceptionOf(event).value.slice(0, title.length))).toEqual([title]);
  });

  test('gets one issue for each route whose stall cannot be seen, and none for a raw URL', async () => {
    const events = await server.eventsOf('users/1', 'users/2', 'export', 'other/:7');
    const unseen = events.filter(({ tags, request }) => request && !tags['blocking.api']);
    expect(unseen.map(({ fingerprint }) => fingerprint.join(''))).toEqual([
      'blocking:stall;unattributed;route:GET /users/:id;',
      'blocking:stall;unattributed;route:GET /users/:id;',
      'blocking:stall;unattributed;route:GET /export;',
      'blocking:stall;unattributed;',
    ]);
  });
});

test('a stall outside any route or named function says which it is', async () => {
  const { events } = await createApp({
    'app.mjs': `
      import { init, sleep, spin, watchdog } from 'harness';
      init({ stallThresholdMs: 100 });
      await watchdog();
      spin(400);
      setTimeout(() => spin(400));`,
  }).run('app.mjs');
  expect(events.map(functionOf).sort()).toEqual(['Anonymous', 'Top-level']);
});
