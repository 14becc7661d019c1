import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, exceptionOf, framesOf, issuesOf, newReceiver, siteOf } from '../support/app.js';
import { CLOCK } from '../support/servers.js';

describe('an Express app with default options', () => {
  let app, server;
  beforeAll(async () => {
    app = createApp({
      'page.ejs': '<p><%= 1 %></p>',
      'app.js': `${CLOCK}
        const { init, announce } = require('harness');
        const Sentry = init({}, { release: '1' });
        const fs = require('fs');
        const [express, forge, Zip, ejs] = ['express', 'node-forge', 'adm-zip', 'ejs'].map((name) => require(name));
        const app = express();
        const route = (name, handle) => app.get('/' + name, async (req, res) => res.json(await handle(req)));
        const both = () => [fs.statSync('.'), new Error('ordinary')];
        let letSuppressedGo, suppressedIsWaiting;
        const waiting = new Promise((resolve) => (suppressedIsWaiting = resolve));
        app.get('/read', (req, res) => {
          Sentry.setUser({ id: req.query.user });
          res.send(instantly(() => fs.readFileSync('page.ejs'))); // @read
        });
        route('hash', () => forge.pbkdf2('a', 'b', 20000, 8, 'sha512')); // @hash
        route('zip', () => { const zip = new Zip(); zip.addLocalFile('page.ejs'); return zip; }); // @zip
        route('render', () => ejs.renderFile('page.ejs')); // @render
        route('frames', () => Sentry.captureException((Error.stackTraceLimit = 99, both()[1])));
        route('fail', () => Sentry.captureException(new Error('real')));
        route('healthy', () => fs.promises.readFile('page.ejs'));
        route('suppressed', () => Sentry.withoutBlockingDetection(async () => {
          await new Promise((resolve) => suppressedIsWaiting((letSuppressedGo = resolve, 0)));
          return Sentry.withoutBlockingDetection(() => fs.lstatSync('.')) && fs.lstatSync('.');
        }));
        route('concurrent', async () => {
          await waiting;
          fs.accessSync('.'); // @concurrent
          letSuppressedGo();
        });
        announce(Sentry.withoutBlockingDetection(() => app.listen(0, '127.0.0.1')));`,
    });
    server = await app.serve();
  });

  test('a call in a handler is one event with its request, and a thousand more requests add none', async () => {
    const [event, ...others] = await server.eventsOf('read?user=7');
    expect(others).toEqual([]);
    expect(event).toMatchObject({
      level: 'info',
      user: { id: '7' },
      request: { url: `${server.url}/read?user=7` },
    });
    const { filename, lineno } = framesOf(event).at(-1);
    expect(`${filename}:${lineno}`).toBe(path.join(app.folder, app.at('read')));
    expect(framesOf(event).filter((frame) => /^node:|@sentry|sentry-blocking/.test(frame.filename))).toEqual(
      [],
    );
    for (let batch = 0; batch < 100; batch++)
      await Promise.all(Array.from({ length: 10 }, () => server.get('read')));
    expect(await server.take()).toEqual([]);
  });

  test('release health counts those requests as healthy, and a real error as not', async () => {
    const errored = () =>
      server.receiver
        .itemsOf('sessions')
        .flatMap(({ aggregates }) => aggregates.map((bucket) => bucket.errored));
    expect(new Set(errored())).toEqual(new Set([0]));
    await server.eventsOf('fail');
    expect(errored()).toContain(1);
  });

  test.each([
    ['hash', 'node-forge'],
    ['zip', 'adm-zip'],
    ['render', 'ejs'],
  ])("blocking in a dependency (%s) is charged to the app's line and names %s", async (route, name) => {
    // A cheap call is a one-off until its site comes again.
    const events = [];
    await expect.poll(async () => events.push(...(await server.eventsOf(route))), { interval: 15 }).toBe(1);
    expect([siteOf(events[0]), events[0].tags['blocking.package']]).toEqual([app.at(route), name]);
    expect(framesOf(events[0]).at(-1).filename).toBe(path.join(app.folder, 'app.js'));
  });

  test('its frames are those of an ordinary error from the same spot', async () => {
    const [event] = await server.eventsOf('frames');
    const ordinary = server.receiver.events.find((other) => exceptionOf(other).value === 'ordinary');
    const outline = (frames) =>
      frames
        .filter(({ filename }) => filename.endsWith('/app.js'))
        .map((frame) => [frame.filename, frame.function, frame.module, frame.lineno, frame.in_app]);
    expect(outline(framesOf(event))).toEqual(outline(framesOf(ordinary)));
    // The SDK's small cache of source lines can leave either of two concurrent events without them.
    const [ours, theirs] = [event, ordinary].map((each) =>
      framesOf(each).map((frame) => ({
        ...frame,
        pre_context: null,
        context_line: null,
        post_context: null,
      })),
    );
    expect(theirs).toEqual(expect.arrayContaining(ours.slice(-10, -3)));
  });

  test('while one request is suppressed across an await, a concurrent one is reported', async () => {
    await Promise.all([server.get('suppressed'), server.get('concurrent')]);
    expect((await server.take()).map(siteOf)).toEqual([app.at('concurrent')]);
  });

  test('the asynchronous twin is quiet', async () => {
    expect(await server.eventsOf('healthy', 'healthy')).toEqual([]);
  });
});

describe('a healthy app', () => {
  const FILES = {
    'config.json': '{}',
    'lazy.cjs': `module.exports = require('fs').readFileSync(__filename, 'utf8') && require('adm-zip');`,
    'lazy.mjs': `import { readFileSync } from 'fs'; readFileSync('config.json'); await 0; readFileSync('config.json');`,
  };
  const boot = (framework) => `
    import { init, announce, sleep } from 'harness';
    import { readFileSync } from 'fs';
    import { createRequire } from 'module';
    const Sentry = init();
    const require = createRequire(import.meta.url);
    const winston = require('winston');
    const loggers = [require('pino')(), winston.createLogger({ transports: [new winston.transports.Console()] }), console];
    async function loadConfig() { await sleep(5); return readFileSync('config.json'); }
    await loadConfig();
    async function handle() {
      loggers.forEach((logger) => logger.info('request'));
      require('./lazy.cjs');
      await import('./lazy.mjs');
      Sentry.captureException(new Error('ordinary'));
      return 'ok';
    }
    const block = () => readFileSync('config.json'); // @block
    ${framework}`;

  test.each([
    [
      'Express',
      `announce(require('express')().get('/', async (q, r) => r.send(await handle())).get('/block', (q, r) => r.send(block())).listen(0, '127.0.0.1'));`,
    ],
    [
      'Fastify',
      `const app = require('fastify')({ logger: true }).get('/', handle).get('/block', block); await app.listen({ host: '127.0.0.1', port: 0 }); announce(app.server);`,
    ],
  ])('on %s gives no event until it blocks', async (_, framework) => {
    const app = createApp({ ...FILES, 'app.mjs': boot(framework) });
    const server = await app.serve('app.mjs');
    expect(await server.eventsOf(...Array(30).fill(''))).toEqual([]);
    expect(server.receiver.events.length).toBeGreaterThan(0);
    expect((await server.eventsOf('block')).map(siteOf)).toEqual([app.at('block', 'app.mjs')]);
  });
});

describe('a script that never listens', () => {
  const SCRIPT = `
    const { init } = require('harness');
    const Sentry = init(JSON.parse(process.env.OPTIONS ?? '{}'));
    const fs = require('fs');
    fs.readFileSync(__filename); // @top
    setTimeout(() => {
      fs.statSync(__filename); // @timer
      if (process.env.EXIT) Sentry.flush(5000).then(() => process.exit(3));
    }, Number(process.env.WAIT ?? 1));`;

  test.each([
    ['reports and exits by itself', {}, 0, ['top', 'timer']],
    ['reports on a flush', { EXIT: '1' }, 3, ['top', 'timer']],
    [
      'drops its boot once it outlives the window',
      { WAIT: '600', OPTIONS: '{"startupWindowMs":500}' },
      0,
      ['timer'],
    ],
  ])('%s', async (_, env, code, markers) => {
    const app = createApp(SCRIPT);
    const result = await app.run('app', { env });
    expect(result).toMatchObject({ code, stdout: '', stderr: '' });
    expect(result.events.map(siteOf).sort()).toEqual(markers.map((marker) => app.at(marker)).sort());
  });
});

describe('exemptions', () => {
  const app = () =>
    createApp({
      'lazy.js': `require('fs').statSync('.'); // @lazy`,
      'node_modules/dep/index.js': `module.exports = () => require('fs').existsSync('.');`,
      'app.js': `
        const { init, serve } = require('harness');
        init({ stallThresholdMs: false, ...JSON.parse(process.env.OPTIONS) }, { debug: true });
        const fs = require('fs');
        const dep = require('dep');
        fs.existsSync('.'); // @boot
        serve({
          lazy: () => require('./lazy.js'),
          log: () => fs.writeSync(1, 'x'), // @log
          dep: () => dep(), // @dep
          excused: () => require('sentry-blocking-detection').withoutBlockingDetection(() => fs.statSync('.')),
          slowLog: () => process.stderr._handle.setBlocking(true) + fs.writeSync(2, Buffer.alloc(4e6, ' ')), // @slow
        }, { hasWatchdog: false });
        fs.existsSync('.'); // @after`,
    });

  test('each is on by default, and the debug log says why once per site', async () => {
    const server = await app().serve('app.js', { env: { OPTIONS: '{}' } });
    expect(await server.eventsOf('lazy', 'log', 'log', 'excused', 'excused')).toEqual([]);
    const reasons = () =>
      [...server.stdout.matchAll(/Not reported at .*\/(?:app|lazy)\.js:.*: (.*)\./g)].map(
        ([, reason]) => reason,
      );
    await expect
      .poll(reasons)
      .toEqual([
        'allow.startup',
        'allow.startup',
        'allow.moduleLoading',
        'allow.stdio',
        'withoutBlockingDetection',
      ]);
  });

  test('each can be switched off', async () => {
    const allow = {
      startup: false,
      moduleLoading: false,
      stdio: false,
      dependencyOneOffs: false,
      sameCause: false,
      backgroundOneOffs: false,
    };
    const made = app();
    const server = await made.serve('app.js', { env: { OPTIONS: JSON.stringify({ allow }) } });
    const expected = [
      made.at('boot'),
      made.at('after'),
      made.at('lazy', 'lazy.js'),
      made.at('log'),
      made.at('dep'),
    ];
    expect((await server.eventsOf('lazy', 'log', 'dep')).map(siteOf)).toEqual(
      expect.arrayContaining(expected),
    );
  });

  test('a write to a full pipe is reported', async () => {
    const made = app();
    const server = await made.serve('app.js', { env: { OPTIONS: '{}' } });
    server.child.stderr.pause();
    const answered = server.get('slowLog');
    await expect.poll(() => server.child.stderr.readableLength).toBeGreaterThan(0);
    setTimeout(() => server.child.stderr.resume(), 300);
    await answered;
    expect((await server.take()).map(siteOf)).toEqual([made.at('slow')]);
  });
});

test('an incoming request ends start-up when the server listened before init', async () => {
  const app = createApp(`
    const { init, serve } = require('harness');
    const fs = require('fs');
    serve({ read: () => fs.statSync('.') }, { hasWatchdog: false }).prependOnceListener('listening', () => { // @read
      init();
      fs.existsSync('.');
    });`);
  expect((await (await app.serve()).eventsOf('read')).map(siteOf)).toEqual([app.at('read')]);
});

test.each([
  [false, 0],
  [true, 1],
])('with workerThreads: %s, a worker thread gives %i events', async (workerThreads, count) => {
  const app = createApp({
    'app.js': `new (require('worker_threads').Worker)('./job.js');`,
    'job.js': `require('harness').init({ workerThreads: ${workerThreads} }); require('fs').statSync('.');`,
  });
  const { events, code } = await app.run();
  expect([issuesOf(events).length, code]).toEqual([count, 0]);
});

test('Spotlight gets the events when there is no DSN', async () => {
  const app = createApp(`
    require('harness').init({}, { spotlight: process.env.SIDECAR });
    require('fs').statSync('.'); // @call`);
  const receiver = await newReceiver();
  const { events } = await app.run('app.js', {
    receiver,
    env: { SENTRY_DSN: '', SIDECAR: `${receiver.url}/stream` },
  });
  expect([events.map(siteOf), receiver.envelopes[0].url]).toEqual([[app.at('call')], '/stream']);
});
