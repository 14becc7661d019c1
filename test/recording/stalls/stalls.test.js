import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, exceptionOf, functionOf, issuesOf, siteOf } from '../../support/app.js';
import { IS_WINDOWS } from '../../support/platform.js';
import { ownTimeLoop } from '../../support/servers.js';

// Work that V8 cannot interrupt is grown until it is slow enough on this machine.
const APP = `
  const early = { pbkdf2Sync: require('crypto').pbkdf2Sync, parse: JSON.parse, stringify: JSON.stringify };
  const { init, ownNow, serve, sleep } = require('harness');
  const Sentry = init({ stallThresholdMs: 100, hangThresholdMs: false, cooldownMs: 0, maxEventsPerHour: 1000 });
  const [bcryptjs, native] = [require('bcryptjs'), require('bcrypt')];
  const childProcess = require('child_process');
  const { Readable } = require('stream');
  const rows = (size) => Array.from({ length: size * 50000 }, (_, id) => ({ id, name: 'row ' + id }));
  const spin = require('harness').spin;
  function helperA() { let x = 0; for (let i = 0; i < 1e5; i++) x += Math.log(i); return x; }
  function helperB() { let x = 0; for (let i = 0; i < 1e5; i++) x += Math.log(i); return x; }
  function helperC() { let x = 0; for (let i = 0; i < 1e5; i++) x += Math.log(i); return x; }
  function sized(prepare, work) {
    let input;
    return async (request) => {
      if (request.url.endsWith('?go')) return void work(input);
      await Sentry.withoutBlockingDetection(async () => {
        for (let size = 1, ms = 0; ms < 250; size *= 2) {
          // The first run of anything is slow.
          if (size === 1) work(prepare(0.125));
          input = prepare(size);
          gc();
          const start = ownNow();
          work(input);
          ms = ownNow() - start;
        }
        gc();
      });
    };
  }
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  let waiting = 0;
  serve({
    busy: function busy() { spin(400); }, // @busy
    regex: sized((size) => 'a'.repeat(22 + Math.log2(size)) + '!', function regex(text) { return /^(a+)+$/.test(text); }),
    sort: sized((size) => Array.from({ length: size * 1e5 }, Math.random), function sort(list) { return list.toSorted((a, b) => a - b); }),
    parse: sized((size) => early.stringify(rows(size)), function parse(text) { return JSON.parse(text).length; }),
    parseLast: sized((size) => early.stringify(rows(size)), function parseLast(text) { JSON.parse(text); }),
    stringify: sized(rows, function stringify(list) { JSON.stringify(list); }),
    clone: sized(rows, function clone(list) { structuredClone(list); }),
    hasher: sized((size) => 10 + Math.log2(size), function hasher(cost) { return bcryptjs.hashSync('a', cost); }),
    early: sized((size) => size * 1e5, function viaEarly(rounds) { early.pbkdf2Sync('a', 'b', rounds, 8, 'sha512'); }),
    addon: sized((size) => 10 + Math.log2(size), function addon(cost) { return helperA(native.hashSync('a', cost)); }),
    unwrapped: sized((size) => early.stringify(rows(size)), function unwrapped(text) { return helperA(early.parse(text)); }),
    starve: async function starve() { ${ownTimeLoop(400)} await null; },
    stream: async function stream() {
      ${ownTimeLoop(400)} { await new Promise(process.nextTick); for (const end = Date.now() + 1; Date.now() < end; ); }
    },
    spread: function spread() { for (const end = ownNow() + 180; ownNow() < end; ) helperA(), helperB(), helperC(); },
    // With the request's own handling, a spin of 4 ms can reach the 5 ms from which a burst is rightly a stall.
    short: () => spin(3),
    gated: async () => { if (++waiting === 100) open(); await gate; spin(3); },
    exec: () => void childProcess.execSync(require('harness').sleepCommand(400)), // @exec
    suppressed: () => Sentry.withoutBlockingDetection(async () => {
      await sleep(20);
      spin(250);
      childProcess.execSync(require('harness').sleepCommand(200));
    }),
    suppressedNative: () => void Sentry.withoutBlockingDetection(() => native.hashSync('a', 12)),
    lazy: () => require('./slow-module.js'),
    heap: () => Sentry.withoutBlockingDetection(() => {
      for (let ms = 0; ms < 200; ) {
        let list = null;
        for (let i = 0; i < 2e6; i++) list = { list };
        (globalThis.kept ??= []).push(list);
        const start = Date.now();
        gc();
        ms = Date.now() - start;
      }
    }),
    collect: function innocent() { gc(); return helperA(); },
    working: async () => { for (let step = 0; step < 100; step++) { spin(5); await new Promise(setImmediate); } },
  });`;

let app, server;
beforeAll(async () => {
  app = createApp({ 'app.js': APP, 'slow-module.js': `require('harness').spin(300);` });
  server = await app.serve(['--expose-gc', 'app.js']);
});

describe('must report', () => {
  test('a busy loop, with its duration and request', async () => {
    const sentAt = performance.now();
    await server.get('busy');
    const tookMs = performance.now() - sentAt;
    const [event, ...others] = await server.take();
    expect(others).toEqual([]);
    expect([exceptionOf(event).type, functionOf(event), siteOf(event)]).toEqual([
      'EventLoopStall',
      'busy',
      app.at('busy'),
    ]);
    expect(event).toMatchObject({
      tags: { 'blocking.kind': 'stall' },
      request: { url: `${server.url}/busy` },
    });
    expect(event.contexts.blocking.approximate).toBe(false);
    expect(event.contexts.blocking.duration_ms).toBeGreaterThan(300);
    expect(event.contexts.blocking.duration_ms).toBeLessThan(tookMs + 50);
  });

  test.each([
    ['regex', 'regex', {}],
    ['sort', 'sort', { 'blocking.api': 'Array.toSorted' }],
    ['parse', 'parse', { 'blocking.api': 'JSON.parse' }],
    ['parseLast', 'parseLast', { 'blocking.api': 'JSON.parse' }],
    ['stringify', 'stringify', {}],
    ['clone', 'clone', { 'blocking.api': 'structuredClone' }],
    ['hasher', 'hasher', { 'blocking.package': 'bcryptjs' }],
    ['early', 'viaEarly', { 'blocking.api': 'crypto.pbkdf2Sync' }],
    ['addon', 'addon', { 'blocking.package': 'bcrypt' }],
    ['unwrapped', 'unwrapped', {}],
  ])('%s, charged to %s', async (route, name, tags) => {
    expect(await server.eventsOf(route)).toEqual([]);
    const events = await server.eventsOf(`${route}?go`);
    expect(events.map(functionOf)).toEqual([name]);
    expect(events[0]).toMatchObject({ tags, request: { url: `${server.url}/${route}?go` } });
    if (route === 'unwrapped' || route === 'parse' || route === 'addon')
      expect(events[0].contexts.blocking.approximate).toBe(route === 'unwrapped');
  });

  test.each(['starve', 'stream'])('an await loop that starves the event loop (%s)', async (route) => {
    const events = await server.eventsOf(route);
    expect(events.map(functionOf)).toEqual([route]);
    expect(events[0].request.url).toBe(`${server.url}/${route}`);
  });

  test('time spread over helpers, as one issue in 10 repeats', async () => {
    const events = await server.eventsOf(...Array(10).fill('spread'));
    expect(events.map(functionOf)).toEqual(Array(10).fill('spread'));
    expect(issuesOf(events)).toHaveLength(1);
    expect(events[0].contexts.blocking.hot_functions[0]).toMatch(/^\d\d% helper[ABC]$/);
    expect(exceptionOf(events[0]).value).toMatch(/\nBeneath it: \d\d% helper[ABC] \(app\.js:\d+\), /);
  });

  test('a long execSync once, as a call', async () => {
    const events = await server.eventsOf('exec');
    expect(events.map((event) => [event.tags['blocking.kind'], siteOf(event)])).toEqual([
      ['call', app.at('exec')],
    ]);
  });

  test('a stall beside a suppressed one', async () => {
    await Promise.all([server.get('suppressed'), server.get('busy')]);
    expect((await server.take()).map(functionOf)).toEqual(['busy']);
  });
});

describe('must stay quiet', () => {
  // The inputs above leave a heap of hundreds of megabytes, and these tests are not about its upkeep.
  beforeAll(async () => {
    server.child.kill();
    server = await app.serve(['--expose-gc', 'app.js']);
  });

  const many = (count, route) => Promise.all(Array.from({ length: count }, () => server.get(route)));

  test.each([
    ['hundreds of short requests', 400, 'short'],
    ['many requests resumed by one promise', 100, 'gated'],
    ['a suppressed native call', 1, 'suppressedNative'],
    ['loading a slow module', 1, 'lazy'],
  ])('%s', async (_, count, route) => {
    await many(count, route);
    expect(await server.take()).toEqual([]);
  });

  test('a long garbage collection', async () => {
    const server = await app.serve(['--expose-gc', 'app.js']);
    expect(await server.eventsOf('heap', 'collect')).toEqual([]);
    server.child.kill();
  });

  test.skipIf(IS_WINDOWS)('a process that is stopped and continued, idle or working', async () => {
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    for (const route of ['short', 'working']) {
      const answered = server.get(route);
      await pause(100);
      server.child.kill('SIGSTOP');
      await pause(400);
      server.child.kill('SIGCONT');
      await answered;
    }
    expect(await server.take()).toEqual([]);
  });

  test('start-up', async () => {
    const booted = await createApp(`
      const { init, serve, spin, watchdog } = require('harness');
      init({ stallThresholdMs: 100 });
      watchdog().then(() => { spin(300); serve({ stall: () => spin(300) }); });`).serve();
    expect(await booted.take()).toEqual([]);
    expect(await booted.eventsOf('stall')).toHaveLength(1);
  });
});

test('a stall that no sample can see is charged to no one', async () => {
  const { events } = await createApp(`
    const { parse } = JSON;
    const { init, watchdog } = require('harness');
    init({ stallThresholdMs: 50 });
    const text = '[' + '{"id":1,"name":"row"},'.repeat(2e6) + '0]';
    watchdog().then(() => setImmediate(() => parse(text)));`).run();
  expect(events.map(({ fingerprint }) => fingerprint)).toEqual([['blocking:stall;', 'unattributed;']]);
});
