// `check` as a user has it: the packed package's bin, `npm test`, and each runner with several test files.
import path from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { placeOf, readIn } from '../support/command.js';
import { exec, install, pack } from '../support/install.js';
import { appIn, EXPRESS, fingerprintsIn, WORK, WORK_CJS } from './host.js';

const EXCUSED = `const { withoutBlockingDetection } = require('sentry-blocking-detection');
module.exports = () => withoutBlockingDetection(() => require('fs').statSync('.'));`;
const REQUIRES = `const assert = require('assert'), fs = require('fs'), express = require('express'), request = require('supertest');
const excused = require('../excused.cjs');`;
// A stall and a call are each the last thing that their file does, after which a runner may end the worker at once.
const TESTS = {
  request: `it('request', async () => {
    assert.equal(globalThis.process.env.PRELOADED, 'yes');
    fs.statSync('.'); excused(); await work.healthy();
    try { assert.equal(1, 2); } catch (error) { error.stack; }
    await request(express().get('/', (req, res) => res.json(work.call()))).get('/');
  });`,
  stall: `it('stall', () => { excused(); work.stall(); });`,
  call: `it('call', () => { excused(); work.call(); });`,
};
const CJS = { work: WORK_CJS, head: `${REQUIRES} const work = require('../work.js');` };
const ESM = {
  work: WORK,
  type: 'module',
  head: `import { createRequire } from 'node:module'; import * as work from '../work.js';
    const require = createRequire(import.meta.url); ${REQUIRES}`,
};
const NODE_TEST = { ...ESM, head: `${ESM.head} const { it } = require('node:test');` };

let installed;
beforeAll(async () => {
  const runners = ['jest@30.5.2', 'vitest@4.1.12', 'mocha@12.0.3'];
  installed = await install([await pack(), EXPRESS, 'supertest@7', ...runners]);
});

test.each([
  ['node --test', NODE_TEST],
  ['node --test --experimental-test-coverage', NODE_TEST],
  ['vitest run --globals --pool=forks', ESM],
  ['vitest run --globals --pool=threads', ESM],
  ['jest --runInBand', CJS],
  ['jest --maxWorkers=2 --no-cache --coverage', CJS],
  ['jest --maxWorkers=2 --no-cache --workerThreads', CJS],
  ['mocha --check-leaks --timeout 0', CJS],
  ['mocha --parallel --jobs 2 --timeout 0', ESM],
])('%s', async (script, { work, head, type }) => {
  const app = appIn(installed, script.replace(/\W+/g, '-'), {
    'package.json': JSON.stringify({ type, scripts: { test: script } }),
    // The loop goes by the whole process's CPU time, which a runner's other threads use up too.
    'work.js': work.replace('+ 500;', '+ 2500;'),
    'excused.cjs': EXCUSED,
    'preload.cjs': `process.env.PRELOADED = 'yes';`,
    ...Object.fromEntries(Object.entries(TESTS).map(([name, code]) => [`test/${name}.test.js`, head + code])),
  });
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(path.join(app.folder, 'preload.cjs'))}` };
  const check = (...flags) =>
    exec(
      'npx',
      ['--no', '--', 'sentry-blocking-detection', 'check', ...flags, '--', 'npm', 'test'],
      app.folder,
      env,
    );

  await expect(check('--json', 'report.json')).rejects.toMatchObject({
    message: expect.stringContaining('2 new call sites'),
    cause: { code: 1 },
  });
  const { sites } = JSON.parse(readIn(app, 'report.json'));
  expect(sites.map((site) => [placeOf(site), site.count])).toEqual([
    [app.at('stall', 'work.js'), 1],
    [app.at('call', 'work.js'), 2],
  ]);

  // The fingerprints are those of production. The stall's was pinned for a line that starts with `export`.
  const [call, stall] = fingerprintsIn('work.js');
  expect(sites.map(({ fingerprint }) => fingerprint)).toEqual([
    type ? stall : stall.with(2, 'code:94a0bcf049d2#1;'),
    call,
  ]);

  await check('--update');
  expect((await check()).stderr).toContain('Seen and accepted in blocking-baseline.json: 2.');
});
