import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { exceptionOf, framesOf, functionOf, siteOf, temporaryFolder, writeFiles } from '../support/app.js';
import { install, pack } from '../support/install.js';
import { appIn, INSTRUMENT, ROUTES, SDK, startHost, WORK } from './host.js';

const { platform, arch } = process;
const RUNTIMES = {
  Deno: {
    name: `@deno/${platform}-${arch}${platform === 'linux' ? '-glibc' : ''}`,
    version: '2.9.6',
    binary: 'deno',
    args: ['run', '--cached-only', '--no-prompt', '--allow-all'],
  },
  Bun: {
    name: `@oven/bun-${platform}-${arch.replace('arm64', 'aarch64')}`,
    version: '1.5.0',
    binary: 'bin/bun',
    args: ['--no-install'],
  },
};
const WARNING = 'sentry-blocking-detection detects nothing on Bun.';
const warningsIn = (stderr) => stderr.split(WARNING).length - 1;

// Deno's named imports of a built-in cannot be replaced.
const WORK_ON_DEFAULT_IMPORT = WORK.replace('{ readFileSync }', 'fs').replace(
  '= readFileSync',
  '= fs.readFileSync',
);
const SERVER = `import './instrument.js';
import http from 'node:http';
import * as Sentry from 'sentry-blocking-detection/node';
import * as work from './work.js';
const routes = ${ROUTES};
http
  .createServer(async (req, res) => res.end(JSON.stringify((await routes[req.url.slice(1)]()) ?? null)))
  .listen(Number(process.env.PORT), '127.0.0.1');
`;
const MONITOR = `import { startBlockingMonitor } from 'sentry-blocking-detection';
export async function print(run) {
  const seen = [];
  const onDetection = ({ api, callSite, packageSite }) =>
    seen.push([api, callSite.file + ':' + callSite.line, packageSite].filter(Boolean).join(' '));
  const monitor = startBlockingMonitor({ allow: { startup: false, dependencyOneOffs: false }, onDetection });
  await run();
  await monitor.stop();
  console.log(JSON.stringify(seen));
}
`;

let installed, env;
let apps = 0;
const newApp = (files) => appIn(installed, `app${apps++}`, files);

beforeAll(async () => {
  const binaries = Object.values(RUNTIMES).map(({ name, version }) => `${name}@${version}`);
  installed = await install([await pack(), `@sentry/node@${SDK[11]}`, ...binaries], {
    flags: ['--no-bin-links'],
  });
  env = {
    DENO_NO_UPDATE_CHECK: '1',
    DENO_DIR: temporaryFolder(),
    DO_NOT_TRACK: '1',
    BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0',
    NO_COLOR: '1',
  };
});

function on(runtime, app, script, { args = RUNTIMES[runtime].args, env: more } = {}) {
  const { name, binary } = RUNTIMES[runtime];
  const options = { node: path.join(installed, 'node_modules', name, binary), env: { ...env, ...more } };
  return {
    serve: () => startHost(app, [...args, script], options),
    async run() {
      const result = await app.run([...args, script], options);
      expect(result.code, result.stderr).toBe(0);
      return result;
    },
  };
}

describe.each(Object.keys(RUNTIMES))('%s', (runtime) => {
  test.each([
    ['app.mjs', 'await import'],
    ['app.cjs', 'require'],
  ])('%s loads all four entry points', async (script, load) => {
    const app = newApp({
      [script]: `
        const [main, node, register, testing] = [
          ${['', '/node', '/register', '/testing'].map((entry) => `${load}('sentry-blocking-detection${entry}')`)}
        ];
        node.init({ integrations: [main.blockingDetectionIntegration()] });
        testing.collectBlocking(() => {}).then((found) => console.log(found.length, typeof register));`,
    });
    const { stdout, stderr } = await on(runtime, app, script).run();
    expect([stdout, warningsIn(stderr)]).toEqual(['0 object\n', runtime === 'Bun' ? 1 : 0]);
  });

  test('the app behaves the same with the integration as without it', async () => {
    const app = newApp({
      'app.js': `
        import childProcess from 'node:child_process';
        import fs from 'node:fs';
        import * as Sentry from 'sentry-blocking-detection/node';
        const options = { allow: { startup: false } };
        Sentry.init({ integrations: process.env.ON ? [Sentry.blockingDetectionIntegration(options)] : [] });
        const { withoutBlockingDetection } = Sentry;
        /release-(\\d+)/.test('release-7');
        const seen = [childProcess.execSync('echo a').toString(), RegExp.$1, fs.readFileSync.name, fs.readFileSync.length];
        try {
          fs.readFileSync('missing');
        } catch (error) {
          seen.push(error.code, error.message, Error.stackTraceLimit, typeof Error.prepareStackTrace);
          Sentry.captureException(error);
        }
        seen.push(withoutBlockingDetection(() => 1), await withoutBlockingDetection(async () => await 2));
        seen.push(await withoutBlockingDetection(async () => { throw new Error('mine'); }).catch(String));
        process.on('beforeExit', () => console.log('beforeExit'));
        process.on('exit', () => console.log(JSON.stringify(seen)));
        await Sentry.flush();`,
    });
    const outcomeOf = ({ stdout, receiver, events }) => ({
      stdout,
      own: receiver.events.filter((event) => !events.includes(event)).map(framesOf),
    });
    const without = outcomeOf(await on(runtime, app, 'app.js').run());
    const watched = await on(runtime, app, 'app.js', { env: { ON: '1' } }).run();
    expect(without.stdout).toMatch(/\["a\\n","7",.*"ENOENT",.*,1,2,"Error: mine"]/);
    expect(without.own).toHaveLength(1);
    expect(outcomeOf(watched)).toEqual(without);
    expect(watched.events).toHaveLength(runtime === 'Bun' ? 0 : 2);
  });
});

test('Bun: a server gets one warning, no detection and no wrapper', async () => {
  const app = newApp({
    'instrument.js': INSTRUMENT,
    'server.js': SERVER,
    'work.js': `${WORK_ON_DEFAULT_IMPORT}
      import 'sentry-blocking-detection/testing';
      export const source = () => String(fs.readFileSync);`,
  });
  const host = await on('Bun', app, 'server.js').serve();
  expect(await host.eventsOf('call', 'stall', 'fail')).toEqual([]);
  expect(host.receiver.events.map((event) => exceptionOf(event).value)).toEqual(['ordinary']);
  expect([await host.get('source'), warningsIn(host.stderr)]).toEqual([
    expect.stringContaining('[native code]'),
    1,
  ]);
});

describe('Deno', () => {
  const detectionsOf = async (app, options) =>
    JSON.parse((await on('Deno', app, 'app.js', options).run()).stdout);

  test("a server's call has its line, its request and the fingerprint that it has on Node", async () => {
    const app = newApp({
      'instrument.js': INSTRUMENT,
      'server.js': SERVER,
      'work.js': `${WORK_ON_DEFAULT_IMPORT}
        import { withoutBlockingDetection } from 'sentry-blocking-detection';
        export const excused = () => withoutBlockingDetection(async () => {
          await healthy();
          return fs.readdirSync('.');
        });`,
    });
    const host = await on('Deno', app, 'server.js').serve();
    expect(await host.eventsOf('fail', 'excused', 'stall', ...Array(20).fill('healthy'))).toEqual([]);
    const [event, ...others] = await host.eventsOf('call');
    expect([functionOf(event), siteOf(event), others]).toEqual([
      'fs.readFileSync',
      app.at('call', 'work.js'),
      [],
    ]);
    expect(event.request.url).toMatch(/\/call$/);
    expect(framesOf(event).map(({ filename }) => path.basename(filename))).toEqual(['server.js', 'work.js']);
    const [onNode] = await (await startHost(app, 'server.js')).eventsOf('call');
    expect(event.fingerprint).toEqual(onNode.fingerprint);
  });

  test('the line is right in TypeScript, in a bundle, and in a package that has a map but no sources', async () => {
    const typed = `import fs from 'node:fs';
      interface Unused {
        field: string;
      }

      export function read(name: string): Buffer {
        return fs.readFileSync(name); // @read
      }`;
    const app = newApp({
      'monitor.js': MONITOR,
      'typed.ts': typed,
      'bundled.ts': typed,
      'app.js': `
        import { print } from './monitor.js';
        import * as typed from './typed.ts';
        import * as bundled from './out/bundle.js';
        import * as packaged from 'packaged';
        await print(() => {
          typed.read('package.json');
          bundled.read('package.json');
          packaged.read('package.json'); // @packaged
        });`,
    });
    const folder = path.join(installed, 'node_modules/packaged');
    writeFiles(folder, { 'package.json': '{"name":"packaged","type":"module"}', 'source.ts': typed });
    const build = (source, outfile) => buildSync({ entryPoints: [source], outfile, sourcemap: true });
    build(path.join(app.folder, 'bundled.ts'), path.join(app.folder, 'out/bundle.js'));
    build(path.join(folder, 'source.ts'), path.join(folder, 'index.js'));
    fs.rmSync(path.join(folder, 'source.ts'));
    expect(await detectionsOf(app)).toEqual([
      `fs.readFileSync ${app.at('read', 'typed.ts')}`,
      `fs.readFileSync ${app.at('read', 'bundled.ts')}`,
      `fs.readFileSync ${app.at('packaged')} packaged/index.js:3`,
    ]);
  });

  test("a required module's loading is quiet, and only auxiliary calls are joined", async () => {
    const app = newApp({
      'monitor.js': MONITOR,
      'store.cjs': `
        const { existsSync, readFileSync, readdirSync } = require('node:fs');
        readFileSync('package.json');
        exports.read = function read() {
          existsSync('package.json');
          readFileSync('package.json'); // @read
        };
        exports.measure = function measure() {
          readdirSync('.'); // @measure
        };`,
      'app.js': `
        import { createRequire } from 'node:module';
        import { print } from './monitor.js';
        await print(() => {
          const store = createRequire(import.meta.url)('./store.cjs');
          store.read();
          store.measure();
        });`,
    });
    expect(await detectionsOf(app)).toEqual([
      `fs.readFileSync ${app.at('read', 'store.cjs')}`,
      `fs.readdirSync ${app.at('measure', 'store.cjs')}`,
    ]);
  });

  test('what is seen and what is not is as the docs list it', async () => {
    const app = newApp({
      'monitor.js': MONITOR,
      'late.js': `import fs from 'node:fs';\nfs.readdirSync('.'); // @late`,
      'app.js': `
        import crypto from 'node:crypto';
        import fs, { readFileSync } from 'node:fs';
        import * as namespace from 'node:fs';
        import { DatabaseSync } from 'node:sqlite';
        import zlib from 'node:zlib';
        import { markAsBlocking } from 'sentry-blocking-detection';
        import { print } from './monitor.js';
        markAsBlocking(Deno, 'readTextFileSync');
        await print(async () => {
          readFileSync('package.json');
          namespace.readFileSync('package.json');
          zlib.gzipSync('a');
          new DatabaseSync(':memory:').exec('select 1');
          Deno.readFileSync('package.json');
          crypto.pbkdf2Sync('a', 'b', 1, 8, 'sha256'); // @crypto
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1); // @wait
          Deno.readTextFileSync('package.json'); // @marked
          await import('./late.js');
        });`,
    });
    expect(await detectionsOf(app)).toEqual([
      `crypto.pbkdf2Sync ${app.at('crypto')}`,
      `Atomics.wait ${app.at('wait')}`,
      `readTextFileSync ${app.at('marked')}`,
      `fs.readdirSync ${app.at('late', 'late.js')}`,
    ]);
  });

  test('with no permission at all, a call still has its line', async () => {
    const app = newApp({
      'monitor.js': MONITOR,
      'app.js': `
        import crypto from 'node:crypto';
        import { print } from './monitor.js';
        await print(() => crypto.pbkdf2Sync('a', 'b', 1, 8, 'sha256')); // @call`,
    });
    const args = RUNTIMES.Deno.args.filter((arg) => arg !== '--allow-all');
    expect(await detectionsOf(app, { args })).toEqual([
      expect.stringMatching(`pbkdf2Sync .*${app.at('call')}$`),
    ]);
  });

  test('log mode prints the call, and the test helpers fail on it', async () => {
    const app = newApp({
      'app.js': `
        import 'sentry-blocking-detection/register';
        import fs from 'node:fs';
        import { assertNoBlocking } from 'sentry-blocking-detection/testing';
        await assertNoBlocking(() => fs.promises.readFile('package.json'));
        const read = () => fs.readFileSync('package.json'); // @call
        await assertNoBlocking(read).catch((error) => console.log(error.message));`,
    });
    const { stdout, stderr } = await on('Deno', app, 'app.js').run();
    for (const text of [stdout, stderr])
      expect(text).toContain(`fs.readFileSync at ${app.at('call')} blocked`);
  });
});
