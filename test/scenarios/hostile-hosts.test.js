import { expect, test } from 'vitest';
import { createApp, framesOf, functionOf, siteOf } from '../support/app.js';
import { IS_WINDOWS } from '../support/platform.js';

const appWith = (before, after = '') =>
  createApp(`
    const fs = require('fs');
    const { init, spin, watchdog } = require('harness');
    init({ stallThresholdMs: 100 });
    ${before}
    const settings = () => [Error.prepareStackTrace, Error.stackTraceLimit];
    const found = settings();
    function stall() { spin(400); }
    watchdog().then(() => {
      ${after}
      fs.statSync(__filename); // @call
      stall();
      console.log(settings().every((value, index) => value === found[index]));
    });`);

// Windows lets no one remove a working directory.
const DELETED_FOLDER = [
  'a deleted working directory',
  '',
  `require('sentry-blocking-detection').withoutBlockingDetection(() => { fs.mkdirSync('gone'); process.chdir('gone'); fs.rmdirSync('../gone'); });`,
];

test.each([
  ['a prepareStackTrace that gives objects', 'Error.prepareStackTrace = (_, sites) => sites;'],
  ['a prepareStackTrace that throws', 'Error.prepareStackTrace = () => { throw 1; };'],
  ['stackTraceLimit = 0', 'Error.stackTraceLimit = 0;'],
  ...(IS_WINDOWS ? [] : [DELETED_FOLDER]),
  [
    'fake timers and a stopped clock',
    '',
    `require('node:test').mock.timers.enable({ apis: ['setTimeout', 'setInterval', 'setImmediate'] }); performance.now = () => 0;`,
    ['--no-warnings'],
  ],
  ['--frozen-intrinsics', '', '', ['--frozen-intrinsics', '--no-warnings']],
  [
    'a call that a vm time-out cut short',
    '',
    `try { require('vm').runInNewContext('wait()', { wait: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) }, { timeout: 20 }); } catch {} }).then(() => require('harness').sleep(1100)).then(() => {`,
  ],
])(
  'with %s, a call and a stall are reported and Error is left as found',
  async (_, before, after, flags = []) => {
    const app = appWith(before, after);
    const { stdout, stderr, code, events } = await app.run([...flags, 'app.js']);
    expect([code, stdout + stderr, events.map(functionOf).sort()]).toEqual([
      0,
      'true\n',
      ['fs.statSync', 'stall'],
    ]);
    const call = events.find((event) => functionOf(event) === 'fs.statSync');
    expect([siteOf(call), `app.js:${framesOf(call).at(-1).lineno}`]).toEqual([
      app.at('call'),
      app.at('call'),
    ]);
  },
);

test('near stack overflow a call that ran gives its result, and detection goes on', async () => {
  const app = createApp(`
    const fs = require('fs');
    const Sentry = require('harness').init({ ignore: [{ function: 'dive' }], stallThresholdMs: false });
    let ran = 0, returned = 0;
    const addon = { count: () => ++ran };
    Sentry.markAsBlocking(addon, 'count');
    function dive() {
      try { dive(); } catch {}
      if (returned < 300) addon.count(), returned++;
    }
    dive();
    console.log(ran - returned);
    fs.statSync('.'); // @call`);
  const { stdout, events } = await app.run();
  expect([stdout, events.map(siteOf)]).toEqual(['0\n', [app.at('call')]]);
});

test("a call made inside the host's stack formatter is still located", async () => {
  const app = createApp(`
    require('harness').init();
    const { prepareStackTrace } = Error;
    Error.prepareStackTrace = () => require('fs').statSync('.'); // @call
    new Error().stack;
    Error.prepareStackTrace = prepareStackTrace;`);
  expect((await app.run()).events.map(siteOf)).toEqual([app.at('call')]);
});

test('a request that the app has taken apart, and an SDK that throws, do not end the process', async () => {
  const server = await createApp(`
    const { init, serve, sleep } = require('harness');
    init();
    const { acs } = __SENTRY__[__SENTRY__.version];
    serve({
      async apart(request) { const { headers } = request; request.headers = { upgrade: 1 }; await sleep(300); request.headers = headers; },
      faulty(request, response) {
        const { getIsolationScope } = acs;
        acs.getIsolationScope = () => { if (new Error().stack.includes('currentJob')) throw new Error('fault'); return getIsolationScope(); };
      },
      alive: () => true,
    });`).serve();
  for (const route of ['apart', 'faulty']) await server.get(route);
  expect([await server.get('alive'), await server.get('alive'), server.stderr]).toEqual(['true', 'true', '']);
});
