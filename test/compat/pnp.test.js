// Yarn Plug'n'Play: no node_modules, packages inside zip files, and a loader that lies in the app's folder.
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { blocking, framesOf, siteOf, temporaryFolder } from '../support/app.js';
import { recipe } from '../support/docs.js';
import { exec, install, pack } from '../support/install.js';
import {
  appIn,
  checkHost,
  CJS_SERVER,
  ESM_ARGS,
  ESM_FILES,
  EXPRESS,
  fingerprintsIn,
  SDK,
  startHost,
  WORK,
  WORK_CJS,
} from './host.js';

// What `yarn node` sets.
const PNP = { env: { NODE_OPTIONS: '--require ./.pnp.cjs --experimental-loader ./.pnp.loader.mjs' } };

const FILES = {
  ...ESM_FILES,
  ...recipe('app.mjs'),
  'server.cjs': CJS_SERVER,
  'work.js': WORK,
  'work.cjs': WORK_CJS,
  'script.cjs': `
    const Sentry = require('sentry-blocking-detection/node');
    Sentry.init({ integrations: [Sentry.blockingDetectionIntegration()] });
    require('fs').readFileSync('package.json');`,
  'page.ejs': 'page',
  'packages.cjs': CJS_SERVER.replace(
    `require('./work.cjs')`,
    `{
      healthy: () => 1,
      require: () => void require('ms'),
      import: () => import('bytes').then(() => 1),
      render: () => require('ejs').renderFile('page.ejs'), // @render
      alone: () => new Promise((done) => setImmediate(require('ejs').renderFile, 'page.ejs', {}, done)),
    }`,
  ),
  'hang.cjs': CJS_SERVER.replace('Integration()', 'Integration({ hangThresholdMs: 500 })').replace(
    './work',
    './endless',
  ),
  'endless.cjs': WORK_CJS.replace('+ 500', '+ Infinity'),
};
let yarn;

beforeAll(async () => {
  const script = path.join(
    await install(['@yarnpkg/cli-dist@4.18.1']),
    'node_modules/@yarnpkg/cli-dist/bin/yarn.js',
  );
  const registry = (await exec('npm', ['config', 'get', 'registry'])).stdout.trim();
  const env = {
    YARN_ENABLE_TELEMETRY: '0',
    YARN_ENABLE_SCRIPTS: '0',
    YARN_GLOBAL_FOLDER: temporaryFolder(),
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
  };
  yarn = (app, ...args) => exec(process.execPath, [script, ...args], app.folder, env);
});

describe.each([
  [SDK[11], 'the global cache', 'enableGlobalCache: true'],
  [SDK[9], "the app's own cache", 'enableGlobalCache: false'],
])('@sentry/node %s in %s', (sdk, _, settings) => {
  let app;

  beforeAll(async () => {
    app = appIn(temporaryFolder(), 'app', {
      ...FILES,
      'yarn.lock': '',
      '.yarnrc.yml': `${settings}\npnpEnableEsmLoader: true`,
    });
    const ours = `sentry-blocking-detection@file:${await pack()}`;
    await yarn(app, 'add', `@sentry/node@${sdk}`, ours, EXPRESS, 'ejs@3.1.10', 'ms@2.1.3', 'bytes@3.1.2');
  });

  test("the API page's snippet reports its one call", async () => {
    const { code, stderr, events } = await app.run('app.mjs', PNP);
    expect(code, stderr).toBe(0);
    expect(events.map(siteOf)).toEqual(['app.mjs:7']);
  });

  test.each([
    ['work.js', ESM_ARGS],
    ['work.cjs', 'server.cjs'],
  ])('%s has its sites and requests', async (workFile, args) => {
    const { fingerprints } = await checkHost(app, args, { ...PNP, workFile });
    expect(fingerprints[0]).toEqual(fingerprintsIn(workFile)[0]);
  });

  test("a script's stack has no frame of the loader that ran it", async () => {
    const { events } = await app.run('script.cjs', PNP);
    expect(events.flatMap(framesOf).map(({ filename }) => path.basename(filename))).toEqual(['script.cjs']);
  });

  test("loading from a zip file is quiet, and a zipped package's call is charged to the app's line", async () => {
    const host = await startHost(app, 'packages.cjs', PNP);
    const events = await host.eventsOf('require', 'import', 'render', 'render');
    host.child.kill();
    expect(events.map((event) => [siteOf(event), event.tags['blocking.package']])).toEqual([
      [app.at('render', 'packages.cjs'), 'ejs'],
    ]);
  });

  test('with no app frame, the site is named after the package and read from its zip file', async () => {
    const host = await startHost(app, 'packages.cjs', PNP);
    const events = await host.eventsOf('alone', 'alone');
    host.child.kill();
    expect(events.map(({ fingerprint }) => fingerprint)).toEqual([
      ['blocking:call;', 'file:ejs/lib/ejs.js;', expect.stringMatching(/^code:/)],
    ]);
  });

  test('a hang is sent', async () => {
    const host = await startHost(app, 'hang.cjs', PNP);
    host.get('stall').catch(() => {});
    await expect
      .poll(() => blocking(host.receiver.events).map(siteOf))
      .toEqual([app.at('stall', 'endless.cjs')]);
    host.child.kill('SIGKILL');
  });
});
