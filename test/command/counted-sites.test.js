import { expect, test } from 'vitest';
import { isTestCode, reasonNotToCount } from '../../src/command/watch/counted-sites.ts';
import { createApp } from '../support/app.js';
import { checkAndRead, NODE } from '../support/command.js';

test.each([
  ['test/helpers/db.js', 'src/contest/db.js'],
  ['packages/a/__mocks__/fs.js', 'src/mocking/fs.js'],
  ['src/cart.test.ts', 'src/latest.ts'],
  ['src/cart_test.mjs', 'src/testimonials.mjs'],
  ['src/cart.spec.tsx', 'src/openapi-spec.tsx'],
  ['src/app.e2e-spec.ts', 'src/e2ee.ts'],
  ['src/test-utils/index.ts', 'src/utils/index.ts'],
  ['src/setupTests.js', 'src/setup.js'],
  ['jest.setup.js', 'jester.js'],
])('%s is test code, and %s is not', (tests, own) => {
  expect([isTestCode(tests), isTestCode(own)]).toEqual([true, false]);
});

const CALL = `exports.run = () => require('fs').statSync('.');`;
const placesIn = async (app, command = [NODE, 'test.js'], options) =>
  (await checkAndRead(app, command, options)).places;

test("counts the project's own files from the first call on, but no test, config, import or excused call", async () => {
  const files = ['src/a.js', 'src/db.config.js', 'test/helper.js', 'vite.config.js', '.mocharc.js'];
  const app = createApp({
    ...Object.fromEntries([...files, 'src/excused.js'].map((file) => [file, CALL])),
    'src/top.js': `require('fs').statSync('.');`,
    'test.js': `require('fs').statSync('.'); require('./src/top');
      for (const file of ${JSON.stringify(files)}) require('./' + file).run();
      require('sentry-blocking-detection').withoutBlockingDetection(require('./src/excused').run);`,
  });
  expect(await placesIn(app)).toEqual(['src/a.js:1', 'src/db.config.js:1']);
});

test("counts a dependency's own call in a request, the first time, and not outside one", async () => {
  const app = createApp({
    'node_modules/dep/index.js': `const fs = require('fs');
      exports.start = () => setImmediate(() => fs.statSync('.'));
      exports.handle = (request, response) => { fs.readdirSync('.'); response.end(); };`,
    'test.js': `const http = require('http'), dep = require('dep');
      dep.start();
      const server = http.createServer(dep.handle).listen(0, '127.0.0.1', () =>
        http.get({ host: '127.0.0.1', port: server.address().port, agent: false }, (response) => { response.resume(); server.close(); }));`,
  });
  expect(await placesIn(app)).toEqual(['dep/index.js:3']);
});

test('samples nothing and joins nothing, so a rare call among thousands has its own site and all counts are exact', async () => {
  const app = createApp({
    'src/a.js': `const fs = require('fs');
      exports.often = () => fs.existsSync('package.json');
      exports.rare = () => { fs.existsSync('package.json');
        fs.readFileSync('package.json'); };`,
    'test.js': `const a = require('./src/a');
      (async () => { for (let turn = 0; turn < 1500; turn++) { a.often(); a.often(); if (turn === 1234) a.rare(); await new Promise(setImmediate); } })();`,
  });
  const { report } = await checkAndRead(app, [NODE, 'test.js']);
  const counts = report.sites.map(({ callSite, count, estimated }) => [callSite.line, count, estimated]);
  expect(counts.sort()).toEqual([
    [2, 3000, false],
    [3, 1, false],
    [4, 1, false],
  ]);
});

test('each test in a row is judged by itself: quick ones add up to no stall, and a slow one hides none', async () => {
  const quick = `test('quick', () => work.quick());\n`.repeat(12);
  const app = createApp({
    'src/work.js': `const { spin } = require('harness');
      exports.quick = function quick() { spin(30); };
      exports.slow = function slow() { spin(500); };
      exports.hash = function hash() { require('bcrypt').hashSync('a', 10); };`,
    'test.js': `const work = require('./src/work'), tests = [], test = (name, run) => tests.push(run);
      require('bcrypt');
      ${quick}
      test('heavy set-up', () => require('harness').spin(1200));
      test('slow', () => work.slow());
      test('hash', () => work.hash());
      require('runner')(tests);`,
    'node_modules/runner/index.js': `module.exports = (tests) => setTimeout(() => { for (const run of tests) run(); }, 300);`,
  });
  // The harness's clock reads a file.
  const env = { BLOCKING_DETECTION_IGNORE: '[{"api":"fs.readSync"}]' };
  const { report, places } = await checkAndRead(app, [NODE, 'test.js'], { env });
  expect([places, report.sites.map(({ count }) => count)]).toEqual([
    ['src/work.js:3', 'src/work.js:4'],
    [1, 1],
  ]);
});

test("does not count the app's own worker threads, where blocking belongs", async () => {
  const app = createApp({
    'src/a.js': CALL,
    'src/worker.js': `setTimeout(() => require('fs').statSync('.'), 20);`,
    'test.js': `require('./src/a').run(); new (require('worker_threads').Worker)('./src/worker.js');`,
  });
  expect(await placesIn(app)).toEqual(['src/a.js:1']);
});

test.each([`server.kill('SIGKILL')`, 'process.kill(server.pid)'])(
  'counts the last request of a server that a test ends at once with %s',
  async (kill) => {
    const app = createApp({
      'src/server.js': `require('http').createServer((request, response) => {
        require('fs').statSync('.');
        response.end();
      }).listen(0, '127.0.0.1', function () { process.send(this.address().port); });`,
      'test.js': `const server = require('child_process').fork('src/server.js', { cwd: __dirname });
        server.on('message', (port) => require('http').get({ host: '127.0.0.1', port }, (response) => { response.resume(); ${kill}; }));`,
    });
    expect(await placesIn(app)).toEqual(['src/server.js:2']);
  },
);

test('names a site from one root, whichever package.json a script is beside, and keeps NODE_OPTIONS', async () => {
  const app = createApp({
    'packages/a/package.json': '{}',
    'packages/a/index.js': CALL,
    'packages/a/test.js': `require('./index').run(); console.log(globalThis.preloaded);`,
    'my preload.js': 'globalThis.preloaded = true;',
  });
  const env = { NODE_OPTIONS: '--require "./my preload.js"' };
  const { places, stdout } = await checkAndRead(app, [NODE, 'packages/a/test.js'], { env });
  expect([places, stdout]).toEqual([['packages/a/index.js:1'], 'true\n']);
});

test("follows log mode's variables, and leaves the app's own Sentry events as they were", async () => {
  const app = createApp({
    'src/a.js': CALL,
    'src/b.js': CALL,
    'test.js': `require('harness').init(); require('./src/a').run(); require('./src/b').run();`,
  });
  const env = { BLOCKING_DETECTION_IGNORE: '[{"file":"src/a.js"}]' };
  const { places, events } = await checkAndRead(app, [NODE, 'test.js'], { env });
  const plain = await app.run('test.js');
  const issues = (list) => list.map(({ fingerprint }) => fingerprint.join('')).sort();
  expect(plain.events).not.toEqual([]);
  expect([places, issues(events)]).toEqual([['src/b.js:1'], issues(plain.events)]);
});

const reasonFor = (site) => {
  const place = { callSite: { file: 'src/errors.js' }, origin: { file: '/srv/src/errors.js', role: 'app' } };
  return reasonNotToCount({ site: { ...place, packages: [], ...site }, requester: {} }, { appRoot: '/srv' });
};

test.each([
  [{ api: 'Error.prepareStackTrace' }, 'check: stack mapping'],
  [{ api: 'fs.readFileSync', isInFormatter: true }, 'check: stack mapping'],
  [{ api: 'fs.readFileSync', packages: ['source-map-support'] }, 'check: stack mapping'],
  [{ api: 'fs.readFileSync' }, undefined],
  [{ api: 'util.inspect' }, undefined],
])("a test run's stack formatter is not counted against the line that read a stack: %j", (site, reason) => {
  expect(reasonFor(site)).toBe(reason);
});
