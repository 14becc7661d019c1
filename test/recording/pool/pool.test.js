// The pool's threads are held by opening a named pipe that no one writes to yet, which needs no CPU.
import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { BriefHook, isAsyncHookSafe } from '../../../src/recording/pool/brief-hook.ts';
import { createApp, exceptionOf, framesOf } from '../../support/app.js';
import { IS_WINDOWS } from '../../support/platform.js';
import { PRELUDE, start, titleOf } from '../../support/servers.js';

const app = createApp(`
  const hooks = { on: 0, times: 0 };
  const asyncHooks = require('async_hooks');
  const { createHook } = asyncHooks;
  asyncHooks.createHook = (callbacks) => {
    const hook = createHook(callbacks);
    if (!callbacks.before || callbacks.after) return hook;
    hooks.trackPromises = callbacks.trackPromises;
    return {
      enable() { hooks.on = 1; hooks.times++; hook.enable(); },
      disable() { hooks.on = 0; hook.disable(); },
    };
  };
  const { execSync } = require('child_process');
  const { openSync, closeSync } = require('fs');
  const pipe = __dirname + '/pipe' + process.pid;
  if (process.platform !== 'win32') execSync('mkfifo ' + pipe);
  ${PRELUDE}
  const pbkdf2 = require('util').promisify(require('crypto').pbkdf2);
  const times = (count, make) => Promise.all(Array.from({ length: count }, make));
  const victim = () => fs.promises.stat(__filename);
  const hog = () => fs.promises.open(pipe, 'r'); // @hog
  const hash = () => pbkdf2('a', 'b', 50000, 8, 'sha512'); // @hash
  const addon = () => require('bcrypt').hash('a', 11); // @addon
  const binding = () => require('node-gyp-build')(require('path').dirname(require.resolve('bcrypt')));
  const SALT = '$2b$11$' + '.'.repeat(22);
  const direct = (encrypt) => () => new Promise((done) => encrypt('a', SALT, done)); // @direct
  const text = Array.from({ length: 1500 }, Math.random).join();
  const squeeze = () => require('stream').Readable.from([text]).pipe(require('zlib').createBrotliCompress()).toArray();
  const brotli = () => new Promise((done) => require('zlib').brotliCompress(text, done)); // @brotli
  const quickGzip = () => require('stream').Readable.from(['a']).pipe(require('zlib').createGzip()).toArray();
  async function starve(submit, ms, threads = 4) {
    const jobs = times(threads, submit);
    const victims = times(20, victim);
    await sleep(ms);
    const writer = openSync(pipe, 'r+');
    await Promise.all([victims, ...(await jobs).map((file) => file.close())]);
    closeSync(writer);
  }
  const repeatedly = async (run) => { for (let round = 0; round < 5; round++) await run(); };
  let isReported = false;
  Sentry?.getClient().on('beforeSendEvent', ({ tags }) => (isReported ||= tags?.['blocking.kind'] === 'pool'));
  // A line is named only if one of its jobs comes and ends while the hook is on, so a round has to be short on a
  // slow machine. On a fast one it grows until it holds up other work.
  async function untilReported(submit) {
    for (let count = 8; !isReported; ) {
      const startedAt = Date.now();
      await Promise.all([times(count, submit), victim()]);
      if (Date.now() - startedAt < 200) count *= 2;
    }
  }
  serve({
    hogs: () => (Sentry?.setUser({ id: 'hog' }), repeatedly(() => starve(hog, 650))),
    once: () => starve(hog, 1600),
    brief: async () => (await starve(hog, 650), hooks.times),
    suppressed: () => repeatedly(() => starve(() => Sentry.withoutBlockingDetection(hog), 650)),
    hashes: () => untilReported(hash),
    addons: () => untilReported(addon),
    brotli: () => untilReported(brotli),
    // This thread does not see a worker's tasks, so its own reads are the first to end after each wait.
    async worker() {
      const source = \`const fs = require('fs');
        (async () => { for (;;) for (const file of await Promise.all([1, 2, 3, 4].map(() => fs.promises.open('\${pipe}', 'r')))) void file.close(); })()\`;
      new (require('worker_threads').Worker)(source, { eval: true });
      setInterval(() => closeSync(openSync(pipe, 'r+')), 600);
      while (!isReported) void victim(), await sleep(5);
    },
    direct: () => untilReported(direct(binding().encrypt)),
    streams: () => untilReported(() => Promise.all([squeeze(), quickGzip(), victim()])),
    // After a crowd that no one saw, slow tasks come in a number that cannot fill the pool.
    async fewer() {
      await starve(hog, 1600);
      while (!isReported) await starve(hog, 300, 3);
    },
    async lookups() {
      await Promise.all([starve(hog, 1600), times(10, () => require('dns').promises.lookup('localhost'))]);
    },
    async moving() { for (const end = Date.now() + 1500; Date.now() < end; ) await times(50, victim); return hooks.times; },
    async held() { for (let round = 0; round < 5; round++) await sleep(1), Sentry.withoutBlockingDetection(() => Atomics.wait(...pause(400))); return hooks.times; },
    // The jobs that the hook sees queue for longer than it may be on.
    async backlog() {
      const first = starve(hog, 6000);
      while (!hooks.on) await sleep(10);
      await Promise.all([first, untilReported(hash)]);
    },
    hooks: () => hooks.on,
    use: () => hooks,
    exit: () => process.exit(),
  });
  const hogs = () => repeatedly(() => starve(hog, 650));
  const sockets = require('net').createServer((socket) => socket.once('data', () => hogs().then(() => socket.end())));
  jobs({
    hogs,
    scoped: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('rekey'), hogs())),
    spanned: (op) => Sentry.startSpan({ name: 'rekey', op }, hogs),
    async connected() {
      await require('events').once(sockets.listen(0, '127.0.0.1'), 'listening');
      const client = require('net').connect(sockets.address().port, '127.0.0.1');
      client.write('a message');
      await client.toArray();
    },
  });`);

const serve = (options, more) => start(app, { startupWindowMs: 0, ...options }, more);
const poolEventsOf = async (server, route) =>
  (await server.eventsOf(route)).filter(({ tags }) => tags['blocking.kind'] === 'pool');

describe.skipIf(IS_WINDOWS).concurrent('a full thread pool', () => {
  test('is charged to the line whose jobs held the threads, with its request, and the hook is off again', async ({
    expect,
  }) => {
    const server = await serve();
    const [event, ...others] = await poolEventsOf(server, 'hogs');
    expect(titleOf(event).replace(/[\d.]+ m?s$/, 'T')).toBe(
      `fs.open at ${app.at('hog')} filled the thread pool for T`,
    );
    expect([exceptionOf(event).type, framesOf(event).at(-1).function, others]).toEqual([
      'ThreadPoolStarvation',
      'hog',
      [],
    ]);
    expect(event).toMatchObject({
      level: 'error',
      user: { id: 'hog' },
      fingerprint: ['blocking:pool;', 'file:app.js;', 'code:08d0e21249a2#1;'],
      tags: { 'blocking.fix': expect.stringContaining('UV_THREADPOOL_SIZE') },
    });
    expect(JSON.parse(await server.get('use'))).toMatchObject({ on: 0, trackPromises: false });
  });

  test('has no call site when its jobs came before anyone looked, and names no victim', async ({
    expect,
  }) => {
    const events = await poolEventsOf(await serve(), 'once');
    expect(events.map(({ fingerprint }) => fingerprint)).toEqual([['blocking:pool;', 'unattributed;']]);
    expect(titleOf(events[0])).toMatch(/^The thread pool was full of file operations for \d\.\d s$/);
  });

  test('is not charged to a line whose tasks never held all the threads', async ({ expect }) => {
    const events = await poolEventsOf(await serve(), 'fewer');
    expect(events.map(({ fingerprint }) => fingerprint[1])).toEqual(['unattributed;']);
  });

  test('is charged to that line in a pool that is as small', async ({ expect }) => {
    const events = await poolEventsOf(await serve({}, { env: { UV_THREADPOOL_SIZE: '3' } }), 'fewer');
    expect(events.map(({ fingerprint }) => fingerprint[1])).toEqual(['file:app.js;']);
  });

  test("names no kind when a worker's tasks fill it, though file reads wait", async ({ expect }) => {
    const [event] = await poolEventsOf(await serve(), 'worker');
    expect(titleOf(event).split(' for ')[0]).toBe('The thread pool was full');
  });

  test('is one issue when lookups are among the work that waits', async ({ expect }) => {
    const events = await poolEventsOf(await serve(), 'lookups');
    expect(events.map(({ fingerprint }) => fingerprint[1])).toEqual(['unattributed;']);
  });

  test('is in log mode and its summary', async ({ expect }) => {
    const args = ['--require', 'sentry-blocking-detection/register', 'app.js'];
    const server = await serve({}, { args, env: { NO_SDK: '1' } });
    await server.get('hogs');
    await server.get('exit').catch(() => {});
    const { stderr } = await server.ended;
    expect(stderr).toContain(`error: fs.open at ${app.at('hog')} filled the thread pool`);
    expect(stderr).toContain(`${app.at('hog')}  thread pool full of fs.open`);
  });

  test.for([
    ['its jobs are suppressed', 'suppressed', {}],
    ['its line is ignored', 'hogs', { ignore: [{ function: 'hog' }] }],
    ['threadPool is off', 'hogs', { threadPool: false }],
  ])('is quiet when %s', async ([, route, options], { expect }) => {
    expect(await poolEventsOf(await serve(options), route)).toEqual([]);
  });

  async function afterJob(line, expect) {
    const server = await serve({}, { sdkOptions: { tracesSampleRate: 1 } });
    // A request has an isolation scope and a root span too, and is no job.
    const [response] = await once(http.get(`${server.url}/hooks`, { agent: false }), 'response');
    await response.toArray();
    server.child.stdin.write(line);
    await expect.poll(() => server.stdout).toContain('job done');
    const events = await poolEventsOf(server, 'hooks');
    const { times } = JSON.parse(await server.get('use'));
    return {
      hasSearched: times > 0,
      found: events.map((event) => [framesOf(event).at(-1).function, event.transaction]),
    };
  }

  test.for([
    ['a job with a scope', 'scoped', 'rekey'],
    ['a job with a span', 'spanned queue.process', 'rekey'],
    ['an open connection', 'connected', undefined],
  ])('is watched for while there is only %s', async ([, line, name], { expect }) => {
    expect(await afterJob(line, expect)).toEqual({ hasSearched: true, found: [['hog', name]] });
  });

  test.for([
    ['no request, job or connection', 'hogs'],
    ['only an outgoing call', 'spanned db'],
  ])('is not watched for while there is %s', async ([, line], { expect }) => {
    expect(await afterJob(line, expect)).toEqual({ hasSearched: false, found: [] });
  });

  test('is quiet when the waits add up to under a second, and no hook is turned on', async ({ expect }) => {
    const server = await serve({ stallThresholdMs: 100 });
    expect(await server.get('brief')).toBe('0');
    expect(await poolEventsOf(server, 'hooks')).toEqual([]);
  });
});

test.each([
  ['hashes', 'hash', 'crypto.pbkdf2', undefined],
  ['addons', 'addon', 'hash', 'bcrypt'],
  ['direct', 'direct', 'bcrypt.encrypt', 'bcrypt'],
  ['brotli', 'brotli', 'zlib', undefined],
  ...(IS_WINDOWS ? [] : [['backlog', 'hash', 'crypto.pbkdf2', undefined]]),
])('%s that fill the pool are named', async (route, marker, name, packageName) => {
  const server = await serve({ stallThresholdMs: 50 });
  const events = await poolEventsOf(server, route);
  expect(events.map((event) => titleOf(event).split(' filled ')[0])).toEqual([
    `${name} at ${app.at(marker)}`,
  ]);
  expect(events[0].tags['blocking.package']).toBe(packageName);
});

test('streams that fill the pool are named by their kind, and those that only wait are not', async () => {
  const [event, ...others] = await poolEventsOf(await serve({ stallThresholdMs: 50 }), 'streams');
  expect([titleOf(event).split(' for ')[0], others]).toEqual([
    'The thread pool was full of Brotli compression',
    [],
  ]);
  expect(event.tags['blocking.fix']).toContain('compression level');
});

test.each([
  ['a pool that is busy but moving', 'moving'],
  ['a held event loop', 'held'],
])('%s is no starvation, and turns on no hook', async (_, route) => {
  const server = await serve();
  expect([await server.get(route), await poolEventsOf(server, 'hooks')]).toEqual(['0', []]);
});

test('the hook is on for under three seconds in all', () => {
  let inits = 0;
  const hook = new BriefHook({ init: (_, type) => (inits += type === 'Test') });
  const isOn = (before = inits) => (new AsyncResource('Test'), inits > before);
  const states = [
    [0, 'On'],
    [1000, 'Off'],
    [9000, 'On'],
    [10_750, 'Off'],
    [20_000, 'On'],
  ].map(([at, to]) => {
    hook[`switch${to}`](at);
    return [isOn(), hook.isSpent(at)];
  });
  expect(states).toEqual([
    [true, false],
    [false, false],
    [true, false],
    [false, true],
    [false, true],
  ]);
});

test.each([
  ['20.19.5', '20.20.0'],
  ['22.21.1', '22.22.0'],
  ['23.11.0', '24.13.0'],
  ['24.12.0', '24.24.0'],
  ['25.2.1', '25.3.0'],
  ['21.7.3', '26.0.0'],
])('no hook is used on Node %s, and one is on %s', (...versions) => {
  expect(versions.map(isAsyncHookSafe)).toEqual([false, true]);
});
