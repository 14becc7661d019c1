import { expect, test } from 'vitest';
import { App, ROOT } from '../support/app.js';
import { installNode, NODE_VERSIONS } from '../support/install.js';

const SUITES = [
  'command/',
  'differential/',
  'recording/calls/call-freeze',
  'recording/pool/',
  'recording/probe/',
  'recording/stalls/',
  'recording/thread/',
  'recording/watchdog/',
  'reporting/hangs/app-code',
  'reporting/hangs/places',
  'scenarios/calls',
  'scenarios/faults',
  'scenarios/hostile',
  'scenarios/hot-loops',
  'testing/',
  'blame/',
  'stack/',
  'log/',
];

test.each(NODE_VERSIONS)('the suites that depend on V8 pass on Node %s', async (version) => {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--project=main', '--reporter=dot', ...SUITES];
  const options = { node: await installNode(version), env: { NO_COLOR: '1' } };
  const { code, stdout, stderr } = await new App(ROOT).run(args, options);
  expect(code, stdout + stderr).toBe(0);
});
