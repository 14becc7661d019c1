import { expect, test } from 'vitest';
import { App, ROOT } from '../support/app.js';
import { installNode, NODE_VERSIONS } from '../support/install.js';

const SUITES = [
  'differential/',
  'detectors/calls/call-freeze',
  'detectors/hangs/app-code',
  'detectors/hangs/places',
  'detectors/pool/',
  'detectors/stalls/',
  'detectors/watchdog/',
  'monitor/',
  'probe/',
  'scenarios/calls',
  'scenarios/faults',
  'scenarios/hostile',
  'scenarios/hot-loops',
  'testing/',
  'stack/',
  'log/',
];

test.each(NODE_VERSIONS)('the suites that depend on V8 pass on Node %s', async (version) => {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--project=main', '--reporter=dot', ...SUITES];
  const options = { node: await installNode(version), env: { NO_COLOR: '1' } };
  const { code, stdout, stderr } = await new App(ROOT).run(args, options);
  expect(code, stdout + stderr).toBe(0);
});
