import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  App,
  blocking,
  exceptionOf,
  framesOf,
  ROOT,
  siteOf,
  temporaryFolder,
  writeFiles,
} from '../support/app.js';
import { exec, install, pack } from '../support/install.js';
import {
  appIn,
  checkHost,
  ESM_ARGS,
  ESM_FILES,
  EXPRESS,
  expressServer,
  fingerprintsIn,
  INSTRUMENT,
  SDK,
  startHost,
  WORK,
} from './host.js';

const TSC = path.join(ROOT, 'node_modules/typescript/bin/tsc');
const TYPED_WORK = `interface Erased {\n  byTheCompiler: true;\n}\n\n${WORK}`;
const TYPESCRIPT = {
  'src/instrument.ts': INSTRUMENT,
  'src/server.ts': expressServer('./work.js', `import './instrument.js';`),
  'src/work.ts': TYPED_WORK,
};
let installed;

beforeAll(async () => {
  const tools = ['tsx@4.23.16', '@types/node@20.19.43'];
  installed = await install([await pack(), `@sentry/node@${SDK[11]}`, EXPRESS, ...tools]);
});

async function expectTypeScriptSites(app, args) {
  const { fingerprints } = await checkHost(app, args, { workFile: 'src/work.ts' });
  expect(fingerprints).toEqual(fingerprintsIn('src/work.ts'));
}

describe.each(['module', 'commonjs'])('TypeScript as %s', (type) => {
  const files = { ...TYPESCRIPT, 'package.json': JSON.stringify({ type }) };

  test('tsx', () =>
    expectTypeScriptSites(appIn(installed, `tsx-${type}`, files), ['--import', 'tsx', 'src/server.ts']));

  test('tsc, with and without --enable-source-maps', async () => {
    const app = appIn(installed, `tsc-${type}`, files);
    const options =
      '--noCheck --sourceMap --module nodenext --target es2022 --rootDir src --outDir dist'.split(' ');
    await exec(process.execPath, [TSC, ...options, 'src/server.ts'], app.folder);
    await expectTypeScriptSites(app, 'dist/server.js');
    await expectTypeScriptSites(app, ['--enable-source-maps', 'dist/server.js']);
  });

  test('every entry point has its types', async () => {
    const app = appIn(installed, `types-${type}`, {
      'package.json': files['package.json'],
      'use.ts': `${INSTRUMENT}
        import 'sentry-blocking-detection/register';
        import { type Detection, markAsBlocking, startBlockingMonitor } from 'sentry-blocking-detection';
        import { assertNoBlocking } from 'sentry-blocking-detection/testing';
        const count: number = Sentry.withoutBlockingDetection(() => 1);
        const text: Promise<string> = assertNoBlocking(async () => 'a', { ignore: [{ api: /a/ }] });
        startBlockingMonitor({ onDetection: (detection: Detection) => detection.callSite?.line }).stop();
        // @ts-expect-error
        markAsBlocking({ a() {} }, 'b');
        // @ts-expect-error
        Sentry.blockingDetectionIntegration({ level: 'loud' });`,
    });
    const options = '--noEmit --strict --skipLibCheck --module nodenext --types node'.split(' ');
    expect((await exec(process.execPath, [TSC, ...options, 'use.ts'], app.folder)).stdout).toBe('');
  });
});

test('a hang under tsx, whose lines are not on disk, is not sent early, and stderr names its function', async () => {
  const app = appIn(installed, 'tsx-hang', {
    ...TYPESCRIPT,
    'src/instrument.ts': INSTRUMENT.replace('Integration()', 'Integration({ hangThresholdMs: 500 })'),
    'src/work.ts': TYPED_WORK.replace('+ 500', '+ Infinity'),
  });
  const host = await startHost(app, ['--import', 'tsx', 'src/server.ts']);
  host.get('stall').catch(() => {});
  await expect.poll(() => host.stderr).toContain('The event loop is stuck in stall of src/work.ts.');
  host.child.kill();
  expect(blocking(host.receiver.events)).toEqual([]);
});

async function expectHang(app, args) {
  const host = await startHost(app, args);
  host.get('stall').catch(() => {});
  await expect
    .poll(() => blocking(host.receiver.events))
    .toMatchObject([{ fingerprint: fingerprintsIn('src/work.ts')[1] }]);
  host.child.kill();
  return blocking(host.receiver.events)[0];
}

describe('a single-file esbuild bundle with the SDK inside', () => {
  const DEBUG_ID = '11111111-2222-4333-8444-555555555555';
  let builds = 0;

  /** Deployed on its own, far from its sources and from any node_modules. */
  async function bundle(options, files) {
    const source = appIn(installed, `bundle-${builds++}`, { ...TYPESCRIPT, ...files });
    await build({
      absWorkingDir: source.folder,
      entryPoints: ['src/server.ts'],
      entryNames: '[name]-[hash]',
      outdir: 'dist',
      outExtension: { '.js': '.cjs' },
      bundle: true,
      platform: 'node',
      logLevel: 'error',
      banner: { js: `globalThis._sentryDebugIds = { [new Error().stack]: '${DEBUG_ID}' };` },
      ...options,
    });
    const deployed = new App(temporaryFolder());
    writeFiles(deployed.folder, { 'package.json': '{}' });
    fs.cpSync(`${source.folder}/dist`, `${deployed.folder}/dist`, { recursive: true });
    const main = `dist/${fs.readdirSync(`${source.folder}/dist`).find((name) => name.endsWith('.cjs'))}`;
    return { deployed, main, sites: ['call', 'stall'].map((marker) => source.at(marker, 'src/work.ts')) };
  }

  test('with a source map, plain and minified builds of different hashes give the same fingerprints', async () => {
    const mains = [];
    for (const [minify, above] of [
      [false, ''],
      [true, ''],
      [true, 'console.debug(1);\n\n'],
    ]) {
      const { deployed, main, sites } = await bundle(
        { minify, sourcemap: true },
        { 'src/work.ts': above + TYPED_WORK },
      );
      const { fingerprints, events, receiver } = await checkHost(deployed, main, { sites });
      expect(fingerprints).toEqual(fingerprintsIn('src/work.ts'));
      const ordinary = receiver.events.find((event) => exceptionOf(event).value === 'ordinary');
      expect(ordinary.debug_meta.images[0].debug_id).toBe(DEBUG_ID);
      expect(events.map(({ debug_meta }) => debug_meta)).toEqual([ordinary.debug_meta, ordinary.debug_meta]);
      mains.push(main);
    }
    expect(new Set(mains).size).toBe(3);
  });

  test.each([false, true])(
    "without one, the SDK's calls stay quiet and the frames point at the work (minified: %s)",
    async (minify) => {
      const { deployed, main } = await bundle({ minify });
      const host = await startHost(deployed, main);
      expect(await host.eventsOf('fail', 'healthy', 'fail')).toEqual([]);
      await host.eventsOf('call');
      const lines = fs.readFileSync(path.join(deployed.folder, main), 'utf8').split('\n');
      const around = ({ lineno, colno }) => lines[lineno - 1].slice(Math.max(0, colno - 60), colno + 40);
      const texts = (await host.eventsOf('stall')).map((event) => around(framesOf(event).at(-1)));
      expect(texts).toEqual([
        expect.stringContaining('"package.json"'),
        expect.stringContaining('process.cpuUsage()'),
      ]);
    },
  );

  test('a hang is sent, with its debug id', async () => {
    const { deployed, main, sites } = await bundle(
      { minify: true, sourcemap: true },
      {
        'src/instrument.ts': INSTRUMENT.replace('Integration()', 'Integration({ hangThresholdMs: 500 })'),
        'src/work.ts': TYPED_WORK.replace('+ 500', '+ Infinity'),
      },
    );
    const hang = await expectHang(deployed, main);
    expect([siteOf(hang), hang.debug_meta.images[0].debug_id]).toEqual([sites[1], DEBUG_ID]);
  });
});

test.each([
  ['spaces, parentheses and non-Latin letters in its folder', 'my app (копия) 日本', (text) => text],
  ['CRLF and a BOM', 'windows', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['a legacy encoding', 'legacy', (text) => Buffer.from(text.replace('\n\n', ' // Grüße\n\n'), 'latin1')],
])('a source with %s', async (_, folder, save) => {
  const app = appIn(installed, folder, { ...ESM_FILES, 'work.js': save(WORK) });
  expect((await checkHost(app, ESM_ARGS)).fingerprints).toEqual(fingerprintsIn('work.js'));
});
