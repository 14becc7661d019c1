import { beforeAll, describe, expect, test } from 'vitest';
import { blocking, exceptionOf, functionOf, installHarness, siteOf } from '../support/app.js';
import { install, installNode, pack } from '../support/install.js';
import { appIn, SDK } from './host.js';

const PACKAGES = ['@node-rs/argon2@2.2.2', 'libsql@0.5.29', 'bcrypt@6', 'piscina@5.4.0'];

// The tests' large inputs can raise it at any time.
const ofCode = (events) =>
  events.filter((event) => !exceptionOf(event).value.startsWith('Garbage collection'));

// Each piece of work is doubled until it is slow enough on this machine.
const NATIVE_WORK = `
  const { init, serve, sleep } = require('harness');
  const Sentry = init({ stallThresholdMs: 50, hangThresholdMs: false, cooldownMs: 0 });
  const [argon2, bcrypt, crypto, Database] = ['@node-rs/argon2', 'bcrypt', 'crypto', 'libsql'].map(require);
  const database = new Database(':memory:');
  const count = database.prepare('with recursive n(i) as (select 1 union all select i + 1 from n where i < ?) select count(*) from n');
  const cpuMs = () => process.cpuUsage().user / 1000 + process.cpuUsage().system / 1000;
  const later = (work) => (size) => new Promise((resolve) => setTimeout(work, 1, size, resolve));
  // Mapping the default 19 MB can by itself take longer than the threshold.
  const costOf = (size) => ({ timeCost: size, memoryCost: 1024 });
  function innocent(value) { return typeof value; }
  const work = {
    async argon2AfterAwait(size) {
      await sleep(1);
      return innocent(argon2.hashSync('a', costOf(size))); // @argon2AfterAwait
    },
    argon2LastAct: later(function argon2LastAct(size, resolve) {
      setImmediate(resolve);
      argon2.hashSync('a', costOf(size)); // @argon2LastAct
    }),
    async bcryptAfterAwait(size) {
      await sleep(1);
      return innocent(bcrypt.hashSync('a', 4 + Math.log2(size))); // @bcryptAfterAwait
    },
    bcryptLastAct: later(function bcryptLastAct(size, resolve) {
      setImmediate(resolve);
      bcrypt.hashSync('a', 4 + Math.log2(size)); // @bcryptLastAct
    }),
    async libsqlAfterAwait(size) {
      await sleep(1);
      return innocent(count.get(size * 1000)); // @libsqlAfterAwait
    },
    libsqlLastAct: later(function libsqlLastAct(size, resolve) {
      setImmediate(resolve);
      count.all(size * 1000); // @libsqlLastAct
    }),
    async digest(size) {
      const data = Buffer.alloc(size * 2 ** 18);
      await sleep(1);
      return innocent(crypto.createHash('sha3-512').update(data)); // @digest
    },
  };
  const routes = Object.entries(work).map(([name, run]) => {
    let size = 1;
    return [name, async (request) => {
      if (request.url.endsWith('?quick')) return void (await run(1));
      if (request.url.endsWith('?slow')) return void (await run(size));
      await Sentry.withoutBlockingDetection(async () => {
        for (let ms = 0; ms < 150; ) {
          const before = cpuMs();
          await run((size *= 2));
          ms = cpuMs() - before;
        }
      });
    }];
  });
  serve(Object.fromEntries(routes));`;

const BEHAVIOUR = `
  const { init } = require('harness');
  const load = () => ['@node-rs/argon2', 'bcrypt', 'libsql'].map(require);
  if (process.env.INIT === 'after') load();
  if (process.env.INIT) init();
  const [argon2, bcrypt, Database] = load();
  const bindings = Object.values(require.cache).filter(({ id }) => id.endsWith('.node')).map(({ exports }) => exports);
  const isNative = (value) => Function.prototype.toString.call(value).includes('[native code]');
  const shapeOf = (target, depth) =>
    Reflect.ownKeys(target).sort((a, b) => (typeof target === 'function' ? String(a).localeCompare(String(b)) : 0)).map((key) => {
      const { value, get, set, ...attributes } = Object.getOwnPropertyDescriptor(target, key);
      const isOpened = Object(value) === value && depth > 0;
      return [String(key), attributes, typeof get, isOpened ? shapeOf(value, depth - 1) : Object(value) === value ? typeof value : value];
    });
  const attempt = async (run) => {
    try {
      return { result: await run() };
    } catch (error) {
      const frames = error.stack.split('\\n').filter((line) => !line.includes('node:sentry-blocking-detection'));
      return { error: [error.constructor.name, { ...error }, frames] };
    }
  };
  const salt = Buffer.alloc(16, 1);
  const bcryptSalt = '$2b$04$' + 'a'.repeat(21) + 'e';
  const [argon2Binding, bcryptBinding] = bindings;
  const database = new (class Store extends Database { one() { return this.prepare('select 1 as one').all(); } })(':memory:');
  const attempts = [
    () => argon2.hashSync('a', { salt }),
    () => argon2.hashRawSync('a', { salt }),
    () => argon2.hash('a', { salt }),
    () => argon2.verifySync(argon2.hashSync('a'), 'b'),
    () => argon2.hashSync(1),
    () => argon2.verify('no hash', 'a'),
    () => argon2.hashSync.call(null, 'a', { salt }),
    () => new argon2.hashRawSync('a', { salt }),
    () => new argon2.parseOptions(argon2.hashSync('a')) instanceof argon2.parseOptions,
    () => new argon2Binding.HashTask(),
    () => new (class extends argon2Binding.HashTask {})(),
    () => bcrypt.hashSync('a', bcryptSalt),
    () => bcrypt.hash('a', bcryptSalt),
    () => bcrypt.hashSync('a', 'no salt'),
    () => bcryptBinding.encrypt_sync(),
    () => new bcryptBinding.get_rounds(bcryptSalt) instanceof bcryptBinding.get_rounds,
    () => {
      class Rounds extends bcryptBinding.get_rounds {}
      const rounds = new Rounds(bcryptSalt);
      return [rounds instanceof Rounds, rounds instanceof bcryptBinding.get_rounds];
    },
    // libsql's functions get their database or statement as \`this\`.
    () => database.one(),
    () => (database.exec('create table t (a unique)'), database.prepare('insert into t values (?)').run(1).changes),
    () => database.prepare('insert into t values (?)').run(1),
    () => database.transaction(() => database.inTransaction)(),
    () => database.exec('no sql'),
    () => Database.prototype.exec.call({ db: {} }, 'select 1'),
  ];
  (async () => {
    const outcomes = [];
    for (const run of attempts) outcomes.push(await attempt(run));
    const wrapped = bindings.map((binding) => Object.values(binding).some((value) => typeof value === 'function' && !isNative(value)));
    console.log(JSON.stringify({ wrapped, outcomes, shapes: bindings.map((binding) => shapeOf(binding, 3)) }));
  })();`;

const LARGE_BODY = `
  const { init, serve } = require('harness');
  init({ stallThresholdMs: 50, hangThresholdMs: false, cooldownMs: 0 });
  const body = Buffer.from('[' + '{"id":1,"name":"row"},'.repeat(2e6) + '0]');
  function innocent(rows) {
    let total = 0;
    for (let index = 0; index < 1e5; index++) total += index % rows.length;
    return total;
  }
  async function load(path) {
    const response = await fetch('http://127.0.0.1:' + server.address().port + path);
    const rows = await response.json(); // @json
    return innocent(rows);
  }
  const server = serve({
    largeBody: (request, response) => void response.end(body),
    smallBody: () => [1],
    large: () => load('/largeBody'),
    small: () => load('/smallBody'),
  });`;

const POOL_OPTIONS =
  '{ stallThresholdMs: 200, hangThresholdMs: 1200, cooldownMs: 0, startupWindowMs: 0, workerThreads: true }';
const POOL = {
  'tasks.cjs': `
    const { init, spin } = require('harness');
    const { threadId } = require('worker_threads');
    let inProbe;
    const Sentry = require('sentry-blocking-detection/node');
    // A probe asks the SDK for its client, with the method that it finds at init. So this can hold one open.
    const { getClient } = Sentry.Scope.prototype;
    Sentry.Scope.prototype.getClient = function () {
      if (inProbe) Atomics.store(inProbe, 0, 1), spin(100);
      return getClient.call(this);
    };
    init(${POOL_OPTIONS});
    const tasks = {
      quick() { spin(30); },
      resize() { spin(700); }, // @resize
      excused: () => Sentry.withoutBlockingDetection(() => spin(700)),
      forever(flag) { for (inProbe = flag; ; ); },
      flush: () => Sentry.flush(),
    };
    module.exports = async ({ name, flag }) => (await tasks[name](flag), threadId);`,
  'app.cjs': `
    const { init, serve, sleep, spin, watchdog } = require('harness');
    const start = () => (init(${POOL_OPTIONS}), watchdog());
    if (!process.env.LATE) start();
    const { Piscina } = require('piscina');
    const newPool = () => new Piscina({ filename: __dirname + '/tasks.cjs', minThreads: 1, maxThreads: 1, atomics: process.env.ATOMICS });
    let pool = newPool();
    async function stallUntilProbed() {
      const flag = new Int32Array(new SharedArrayBuffer(4));
      const outcome = pool.run({ name: 'forever', flag }).catch((error) => error.message);
      while (!Atomics.load(flag, 0)) await sleep(1);
      return { outcome };
    }
    serve({
      start,
      run: (request) => pool.run({ name: request.url.split('?')[1] }),
      many: () => Promise.all(Array.from({ length: 20 }, () => pool.run({ name: 'quick' }))),
      idle: () => sleep(2000),
      async destroy() {
        const { outcome } = await stallUntilProbed();
        await pool.destroy();
        pool = newPool();
        return outcome;
      },
      main: function main() { spin(700); },
      exit: () => void stallUntilProbed().then(() => process.exit(7)),
    }, { hasWatchdog: !process.env.LATE });`,
};

let installed;
let apps = 0;
const newApp = (files) =>
  appIn(installed, `app${apps++}`, typeof files === 'string' ? { 'app.cjs': files } : files);

beforeAll(async () => {
  installed = await install([await pack(), `@sentry/node@${SDK[11]}`, ...PACKAGES]);
  installHarness(installed);
});

describe.each(['20.20.2', '24.24.0'])('Node %s', (version) => {
  let node;
  beforeAll(async () => {
    node = await installNode(version);
  });

  async function serve(files, env) {
    const app = newApp(files);
    const server = await app.serve('app.cjs', { node, env });
    const { take } = server;
    server.take = async () => ofCode(await take());
    const received = () => ofCode(blocking(server.receiver.events));
    return { app, server, received };
  }

  describe('native work is charged to its line', () => {
    let app, server;
    beforeAll(async () => {
      ({ app, server } = await serve(NATIVE_WORK));
    });

    test.each([
      ['argon2AfterAwait', '@node-rs/argon2.hashSync', '@node-rs/argon2'],
      ['argon2LastAct', '@node-rs/argon2.hashSync', '@node-rs/argon2'],
      ['bcryptAfterAwait', 'bcrypt.encrypt_sync', 'bcrypt'],
      ['bcryptLastAct', 'bcrypt.encrypt_sync', 'bcrypt'],
      ['libsqlAfterAwait', 'libsql.statementGet', 'libsql'],
      ['libsqlLastAct', 'libsql.statementRowsSync', 'libsql'],
      ['digest', 'crypto.Hash.update', undefined],
    ])('%s, unless it is quick or suppressed', async (route, api, name) => {
      expect(await server.eventsOf(route, `${route}?quick`)).toEqual([]);
      const events = await server.eventsOf(`${route}?slow`);
      expect(events.map((event) => [siteOf(event), event.contexts.blocking.approximate])).toEqual([
        [app.at(route, 'app.cjs'), false],
      ]);
      expect([events[0].tags['blocking.api'], events[0].tags['blocking.package']]).toEqual([api, name]);
    });
  });

  test.each(['before', 'after'])('addons behave the same when init comes %s they load', async (INIT) => {
    const app = newApp(BEHAVIOUR);
    const run = async (env) => {
      const { code, stdout, stderr } = await app.run('app.cjs', { node, env });
      expect([code, stderr]).toEqual([0, '']);
      return JSON.parse(stdout);
    };
    const [plain, watched] = [await run({}), await run({ INIT })];
    expect([plain.wrapped, watched.wrapped]).toEqual([Array(3).fill(false), Array(3).fill(true)]);
    expect(watched.outcomes).toEqual(plain.outcomes);
    expect(watched.shapes).toEqual(plain.shapes);
  });

  test('response.json() of a large body is never charged to an innocent line as exact', async () => {
    const { app, server } = await serve(LARGE_BODY);
    // The first fetch loads Node's HTTP client.
    await server.eventsOf('small');
    expect(await server.eventsOf('small')).toEqual([]);
    for (let run = 0; run < 5; run++) {
      const events = await server.eventsOf('large');
      expect(events).not.toEqual([]);
      const exact = events.filter(({ contexts }) => !contexts.blocking.approximate);
      expect(exact.map(siteOf).filter((site) => site !== app.at('json', 'app.cjs'))).toEqual([]);
    }
  });

  // A worker that cannot be ended would hold these tests for good.
  describe('a Piscina pool', { timeout: 60_000 }, () => {
    const summaryOf = (event) => [
      functionOf(event),
      siteOf(event),
      event.tags['blocking.kind'],
      event.tags['blocking.thread'],
    ];

    // By default Piscina lets no event loop turn between tasks, so nothing is sent until a task waits.
    test.each([
      ['sync', ['run?flush']],
      ['async', []],
    ])("with atomics: '%s', a task's stall has its function and its thread", async (ATOMICS, routes) => {
      const { app, server, received } = await serve(POOL, { ATOMICS });
      const threadId = await server.get('run?resize');
      for (const route of routes) await server.get(route);
      await expect
        .poll(() => received().map(summaryOf))
        .toEqual([['resize', app.at('resize', 'tasks.cjs'), 'stall', threadId]]);
    });

    test.each(['sync', 'async'])(
      "with atomics: '%s', idling, short tasks in a row and a suppressed task are quiet",
      async (ATOMICS) => {
        const { server } = await serve(POOL, { ATOMICS });
        expect(await server.eventsOf('run?quick', 'idle', 'many', 'run?excused', 'run?flush')).toEqual([]);
      },
    );

    test('a worker that started before the watchdog is watched, though its timers never run', async () => {
      const { server } = await serve(POOL, { ATOMICS: 'sync', LATE: '1' });
      for (const route of ['run?quick', 'start', 'run?excused']) await server.get(route);
      expect((await server.eventsOf('run?resize', 'run?flush')).map(functionOf)).toEqual(['resize']);
    });

    test('destroy() in the middle of a probe ends the worker, and the next pool is watched', async () => {
      const { server } = await serve(POOL, { ATOMICS: 'sync' });
      expect(await server.get('destroy')).toContain('Terminating worker thread');
      const events = await server.eventsOf('run?resize', 'run?flush', 'main');
      expect([events.map(functionOf).filter((name) => name !== 'forever'), server.stderr]).toEqual([
        ['resize', 'main'],
        '',
      ]);
    });

    test("process.exit() in the middle of a worker's probe ends the process", async () => {
      const { server } = await serve(POOL, { ATOMICS: 'sync' });
      await server.get('exit');
      expect(await server.ended).toMatchObject({ code: 7, stderr: '' });
    });
  });
});
