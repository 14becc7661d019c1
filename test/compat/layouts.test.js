import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { App, installHarness, ROOT, siteOf, temporaryFolder, writeFiles } from '../support/app.js';
import { exec, install, pack } from '../support/install.js';
import { checkTraces, TRACED_APP } from '../support/traces.js';
import {
  appIn,
  checkHost,
  CJS_SERVER,
  expressServer,
  fingerprintsIn,
  INSTRUMENT,
  SDK,
  WORK,
  WORK_CJS,
} from './host.js';

test("pnpm's layout, with the work in a workspace package", async () => {
  const pnpm = path.join(await install(['pnpm@10']), 'node_modules/pnpm/bin/pnpm.cjs');
  const root = temporaryFolder();
  const dependencies = {
    'sentry-blocking-detection': `file:${await pack()}`,
    '@sentry/node': SDK[10],
    express: '5.3.0',
    '@acme/work': 'workspace:*',
  };
  writeFiles(root, { 'package.json': '{}', 'pnpm-workspace.yaml': "packages: ['apps/*', 'packages/*']" });
  const work = appIn(root, 'packages/work', {
    'package.json': '{"name":"@acme/work","type":"module","main":"work.js"}',
    'work.js': WORK,
  });
  const app = appIn(root, 'apps/api', {
    'package.json': JSON.stringify({ name: 'api', type: 'module', dependencies }),
    'instrument.js': INSTRUMENT,
    'server.js': expressServer('@acme/work'),
  });
  await exec(
    process.execPath,
    [pnpm, 'install', '--no-frozen-lockfile', '--ignore-scripts', `--store-dir=${root}/.store`],
    root,
  );
  const sites = ['call', 'stall'].map((marker) => `@acme/work/${work.at(marker, 'work.js')}`);
  const { fingerprints } = await checkHost(app, ['--import', './instrument.js', 'server.js'], { sites });
  expect(fingerprints).toEqual(fingerprintsIn('@acme/work/work.js'));
});

describe.each([
  [SDK[9], SDK[11]],
  [SDK[11], SDK[10]],
])('@sentry/node %s with a second @sentry/core, %s', (sdk, core) => {
  const losesSpans = sdk === SDK[11];
  const warningOf = (lost) =>
    `[BlockingDetection] No ${lost} will be sent: the SDK is ${sdk}, but this package sees @sentry/core ${core}. Install @sentry/core@${sdk}.\n`;
  let installed;
  beforeAll(async () => {
    installed = await install([await pack(), `@sentry/node@${sdk}`, `@sentry/core@${core}`]);
  });

  test('events keep their request', async () => {
    expect(fs.existsSync(`${installed}/node_modules/@sentry/node/node_modules/@sentry/core`)).toBe(true);
    const app = appIn(installed, 'app', { 'server.cjs': CJS_SERVER, 'work.cjs': WORK_CJS });
    const { stderr } = await checkHost(app, 'server.cjs', { workFile: 'work.cjs' });
    expect(stderr).toBe(losesSpans ? warningOf('block spans') : '');
  });

  test('block spans are sent, or one warning says that they and the metrics are not', async () => {
    const app = appIn(installed, 'traced', { 'app.js': TRACED_APP, 'package.json': '{}' });
    installHarness(app.folder);
    const serve = (sdkOptions, options) =>
      app.serve('app.js', { env: { SDK: JSON.stringify(sdkOptions), OPTIONS: JSON.stringify(options) } });
    const whole = await serve({ traceLifecycle: 'static' }, {});
    if (!losesSpans) await checkTraces(app, whole);
    await expect.poll(() => whole.stderr).toBe(losesSpans ? warningOf('block spans') : '');

    const withMetrics = await serve({}, { metrics: true });
    await expect
      .poll(() => withMetrics.stderr)
      .toBe(warningOf(losesSpans ? 'block spans or metrics' : 'metrics'));
  });

  test('where its scopes cannot be found, one warning names the fix and events still go out', async () => {
    const app = appIn(installed, 'hidden', {
      'app.cjs': `
        const Sentry = require('sentry-blocking-detection/node');
        const client = Sentry.init();
        const carriers = globalThis.__SENTRY__;
        globalThis.__SENTRY__ = {};
        client.addIntegration(Sentry.blockingDetectionIntegration());
        globalThis.__SENTRY__ = carriers;
        require('fs').statSync('.'); // @call`,
    });
    const { stderr, events } = await app.run('app.cjs');
    expect(stderr).toMatch(new RegExp(`^[^\n]*Install @sentry/core@${sdk}\\.\n$`));
    expect(events.map(siteOf)).toEqual([app.at('call', 'app.cjs')]);
  });
});

describe('others that wrap fs', () => {
  let installed;
  beforeAll(async () => {
    installed = await install([
      await pack(),
      `@sentry/node@${SDK[11]}`,
      'fs-extra@11.4.1',
      'graceful-fs@4.2.12',
    ]);
  });
  const FS_INTEGRATION = `Sentry.getClient().addIntegration(Sentry.fsIntegration());\n`;

  test.each([
    [
      'graceful-fs before',
      'graceful-fs',
      (server) => `require('graceful-fs').gracefulify(require('fs'));\n${server}`,
    ],
    [
      'graceful-fs after',
      'graceful-fs',
      (server) => server.replace('const work', `require('graceful-fs').gracefulify(require('fs'));\n$&`),
    ],
    ['fs-extra before', 'fs-extra', (server) => `require('fs-extra');\n${server}`],
    ['fs-extra after', 'fs-extra', (server) => server],
    [
      'fsIntegration before',
      'node:fs',
      (server) => server.replace('integrations: [', '$&Sentry.fsIntegration(), '),
    ],
    ['fsIntegration after', 'node:fs', (server) => server.replace('const work', `${FS_INTEGRATION}$&`)],
  ])('%s', async (name, module, arrange) => {
    const app = appIn(installed, name, {
      'server.cjs': arrange(CJS_SERVER),
      'work.cjs': WORK_CJS.replace("'node:fs'", `'${module}'`),
    });
    const { events } = await checkHost(app, 'server.cjs', { workFile: 'work.cjs' });
    expect(events[0].tags['blocking.package']).toBeUndefined();
  });
});

test('installed from a git URL, it works under import and require', async () => {
  const repository = temporaryFolder();
  const { stdout } = await exec(
    'git',
    ['ls-files', '--cached', '--others', '--exclude-standard', '-z'],
    ROOT,
  );
  for (const file of stdout.split('\0').filter((name) => name && fs.existsSync(path.join(ROOT, name)))) {
    fs.cpSync(path.join(ROOT, file), path.join(repository, file));
  }
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Copy']])
    await exec('git', args, repository);
  const app = new App(temporaryFolder());
  writeFiles(app.folder, {
    'package.json': '{}',
    'app.mjs': `import { statSync } from 'fs';\n${INSTRUMENT}statSync('.'); // @call`,
    'app.cjs': `const Sentry = require('sentry-blocking-detection/node');\n${INSTRUMENT.split('\n')[1]}\nrequire('fs').statSync('.'); // @call`,
  });
  await exec('npm', ['install', '--prefer-offline', `git+file://${repository}`], app.folder);
  for (const file of ['app.mjs', 'app.cjs'])
    expect((await app.run(file)).events.map(siteOf)).toEqual([app.at('call', file)]);
});
