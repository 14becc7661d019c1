import { beforeAll, expect, test } from 'vitest';
import { siteOf } from '../support/app.js';
import { install, pack } from '../support/install.js';
import { appIn, EXPRESS, SDK, WORK, WORK_CJS } from './host.js';

// Runs inside each runner. `load` is the runner's way to load a module late.
const TESTS = `
const app = express().get('/', (req, res) => res.json(work.call()));
const sitesOf = (detections) => detections.map(({ callSite }) => callSite.file + ':' + callSite.line);

test("the runner's own work is quiet", async () => {
  await assertNoBlocking(async () => {
    await work.healthy();
    await load('./lazy.cjs');
    await runnerWork();
  });
});

test('a request and a stall are charged to their lines', async () => {
  const detections = await collectBlocking(async () => { await request(app).get('/'); work.stall(); });
  assert.equal(sitesOf(detections).join(), process.env.SITES);
  await assert.rejects(assertNoBlocking(work.call), (error) => error.stack.includes(process.env.SITES.split(',')[0]));
});

test('the integration reports', async () => {
  Sentry.init({ integrations: [Sentry.blockingDetectionIntegration({ allow: { startup: false }, workerThreads: true })] });
  await assertNoBlocking(work.healthy);
  await load('./lazy.cjs');
  work.call();
  work.stall();
  await Sentry.close();
});`;

const IMPORTS = `import assert from 'node:assert';
import express from 'express';
import request from 'supertest';
import * as Sentry from 'sentry-blocking-detection/node';
import { assertNoBlocking, collectBlocking } from 'sentry-blocking-detection/testing';
import * as work from './work.js';
`;
const REQUIRES = IMPORTS.replace(/import (?:\* as )?(.*) from (.*);/g, 'const $1 = require($2);');
const LAZY = `require('fs').readFileSync(__filename); require('qs');`;
const EXPECT_WORK = `const runnerWork = () => { expect({ a: 1 }).toMatchSnapshot(); try { expect(1).toBe(2); } catch (error) { error.stack; } };`;

const HOSTS = {
  Jest: {
    args: ['../node_modules/jest/bin/jest.js', '--ci=false'],
    files: {
      'package.json': '{}',
      'work.js': WORK_CJS,
      'a.test.js': `${REQUIRES}const load = require;${EXPECT_WORK}${TESTS}`,
    },
  },
  Vitest: {
    args: ['../node_modules/vitest/vitest.mjs', 'run', '--update'],
    files: {
      'work.js': WORK,
      'a.test.js': `${IMPORTS}import { expect, test } from 'vitest';const load = (file) => import(file);${EXPECT_WORK}${TESTS}`,
    },
  },
  'node:test': {
    args: ['--test', 'a.test.js'],
    files: {
      'work.js': WORK,
      'a.test.js': `${IMPORTS}import { test } from 'node:test';const load = (file) => import(file);
        const runnerWork = () => assert.throws(() => assert.ok(1 > 2));${TESTS}`,
    },
  },
};

let installed;
beforeAll(async () => {
  installed = await install([
    await pack(),
    `@sentry/node@${SDK[11]}`,
    EXPRESS,
    'supertest@7',
    'jest@30.5.2',
    'vitest@4.1.12',
  ]);
});

test.each(Object.keys(HOSTS))('%s', async (name) => {
  const app = appIn(installed, name.replace(':', '-'), { 'lazy.cjs': LAZY, ...HOSTS[name].files });
  const sites = [app.at('call', 'work.js'), app.at('stall', 'work.js')];
  const { code, stdout, stderr, events } = await app.run(HOSTS[name].args, {
    env: { SITES: sites.join(), NO_COLOR: '1' },
  });
  expect(code, stdout + stderr).toBe(0);
  expect(events.map(siteOf).sort()).toEqual([...sites].sort());
});
