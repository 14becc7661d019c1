// State that the app shares with the integration: the last regex match, the heap profiler and source maps.
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { compare, program } from './compare.js';

describe("RegExp's statics", () => {
  const STATICS = `
    const statics = () => [RegExp.$1, RegExp.$2, RegExp.lastMatch, RegExp.leftContext.length, RegExp.rightContext, RegExp.input.length].join(' ');`;

  test('survive calls, native work, a stall and the loading of an addon', async () => {
    const { stdout, detected } = await compare(`${STATICS}
      const { start, ready, untilReported } = require('subject');
      const { spin } = require('harness');
      const fs = require('fs');
      // Under a name that has a platform to be cut off.
      const addon = __dirname + '/node_modules/addon-linux-' + process.pid + '/addon.node';
      fs.cpSync(require('node-gyp-build').path(require('path').dirname(require.resolve('bcrypt'))), addon);
      const Sentry = start();
      const { execFileSync } = require('child_process');
      function stall() {
        /(release)-(\\d+)/.test('a release-42 b');
        spin(300);
        return statics();
      }
      function inFormatter() {
        const { prepareStackTrace } = Error;
        Error.prepareStackTrace = () => fs.statSync('.');
        new Error().stack;
        Error.prepareStackTrace = prepareStackTrace;
      }
      const steps = [() => execFileSync(process.execPath, ['-v']), () => fs.readFileSync(__filename), () => JSON.parse('1'), inFormatter, () => process.dlopen({ exports: {} }, addon)];
      ready().then(async () => {
        for (const step of steps) {
          await ready();
          Sentry.withIsolationScope(() => {
            /(release)-(\\d+)/.test('a release-42 b');
            step();
            console.log(statics());
          });
        }
        console.log(await untilReported(stall));
      });`);
    expect(stdout).toBe('release 42 release-42 2  b 14\n'.repeat(6));
    expect(detected).toEqual(['child_process.execFileSync', 'fs.readFileSync', 'fs.statSync', 'stall']);
  });

  test('survive a hang, after a match on 5 MB', async () => {
    const { stdout, watched } = await compare(
      `${STATICS}
      const { existsSync } = require('fs');
      const { start, ready } = require('subject');
      start({ hangThresholdMs: 300, allow: { startup: false } });
      function stuck() { while (!existsSync('done' + process.pid)); }
      ready().then(() => {
        /(release)-(\\d+)/.test('x'.repeat(5e6) + 'release-42 b');
        stuck();
        console.log(statics());
      });`,
      {
        async drive({ receiver, release }, isWatched) {
          if (isWatched) await expect.poll(() => receiver.events).toHaveLength(1);
          release();
        },
      },
    );
    expect(stdout).toBe('release 42 release-42 5000000  b 5000012\n');
    expect(watched.events).toMatchObject([{ tags: { 'blocking.kind': 'hang' } }]);
  });
});

test('the heap profiler keeps its samples and object ids through stalls', async () => {
  const { stdout, detected } = await compare(`
    const { start, ready, untilReported } = require('subject');
    const { spin } = require('harness');
    start();
    const session = new (require('inspector').Session)();
    function post(method, params) {
      let answer;
      session.post(method, params, (error, result) => (answer = error ?? result));
      return answer;
    }
    function stall() { spin(300); }
    ready().then(async () => {
      session.connect();
      const { objectId } = post('Runtime.evaluate', { expression: 'globalThis.kept = {}' }).result;
      const idOfKept = () => post('HeapProfiler.getHeapObjectId', { objectId }).heapSnapshotObjectId;
      await new Promise((resolve) => session.post('HeapProfiler.takeHeapSnapshot', resolve));
      const id = idOfKept();
      post('HeapProfiler.startSampling');
      await untilReported(stall);
      console.log(id > 0, idOfKept() === id, 'profile' in post('HeapProfiler.stopSampling'));
    });`);
  expect(stdout).toBe('true true true\n');
  expect(detected).toContain('stall');
});

test("with --enable-source-maps, a call does not make Node decode a large bundle's map", async () => {
  const app = program({
    'src/work.js': `
      import { execSync } from 'node:child_process';
      export { filler } from './filler.js';
      export const run = () => execSync('exit');
      export const fail = () => new Error().stack;`,
    'src/filler.js': `export const filler = [${"\n() => 'a'.repeat(Math.random()),".repeat(10_000)}];`,
    'app.js': `
      const { start, ready } = require('subject');
      const Sentry = start();
      const { run, fail } = require('./dist/bundle.js');
      const { prototype } = require('module').SourceMap;
      const { findEntry } = prototype;
      let isDecoded = false;
      prototype.findEntry = function (...position) {
        const entry = findEntry.apply(this, position);
        isDecoded ||= String(entry.originalSource).endsWith('/work.js');
        return entry;
      };
      ready().then(async () => {
        run();
        await Sentry.flush();
        console.log(isDecoded);
        fail();
        console.log(isDecoded);
      });`,
  });
  const options = { bundle: true, platform: 'node', sourcemap: true, outfile: 'dist/bundle.js' };
  buildSync({ ...options, absWorkingDir: app.folder, entryPoints: ['src/work.js'] });
  const { stdout, detected } = await compare(app, { args: ['--enable-source-maps', 'app.js'] });
  expect(stdout).toBe('false\ntrue\n');
  expect(detected).toContain('child_process.execSync');
});

test('a stack limit that the app sets inside a wrapped function is kept', async () => {
  const { stdout, detected } = await compare(`
    require('subject').start();
    process.on('configure', (limit) => {
      Error.stackTraceLimit = limit;
      require('fs').statSync('.');
    });
    for (const limit of [25, 0, Infinity, 10]) {
      process.emit('configure', limit);
      console.log(Error.stackTraceLimit);
    }`);
  expect([stdout, detected]).toEqual(['25\n0\nInfinity\n10\n', ['fs.statSync']]);
});

describe('the test helpers', () => {
  test('leave no mock of a built-in behind in ES modules', async () => {
    const { stdout, watched } = await compare(
      {
        'app.mjs': `
          import fs, { existsSync, statSync } from 'node:fs';
          import { collect, note } from 'subject';
          import(process.env.WATCHED === '1' ? 'sentry-blocking-detection/testing' : 'node:os').then(async () => {
            const original = fs.existsSync;
            fs.existsSync = () => 'mocked';
            const [result, apis] = await collect(() => (statSync('.'), fs.existsSync('.')));
            fs.existsSync = original;
            console.log(result, existsSync('.'), fs.existsSync('.'));
            note(apis);
          });`,
      },
      { args: ['app.mjs'] },
    );
    expect([stdout, watched.notes]).toEqual(['mocked true true\n', [['fs.statSync']]]);
  });

  test('finish under fake timers that were installed first, and do not advance them', async () => {
    const { stdout, watched } = await compare(
      `
      const { mock } = require('node:test');
      const { collect, note } = require('subject');
      mock.timers.enable();
      let ticks = 0;
      setTimeout(() => ticks++, 1);
      collect(() => require('fs').existsSync('.')).then(([result, apis]) => {
        console.log(result, ticks, Date.now());
        mock.timers.runAll();
        console.log(ticks, Date.now());
        note(apis);
      });`,
      { args: ['--no-warnings', 'app.js'] },
    );
    expect([stdout, watched.notes]).toEqual(['true 0 0\n1 1\n', [['fs.existsSync']]]);
  });
});
