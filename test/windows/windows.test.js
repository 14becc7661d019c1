import fs from 'node:fs';
import path from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import { appIn, fingerprintsIn, SDK, WORK } from '../compat/host.js';
import { ROOT } from '../support/app.js';
import { readIn } from '../support/command.js';
import { recipe } from '../support/docs.js';
import { install, pack } from '../support/install.js';
import { installWindows } from './wine.js';

const CLI = '../node_modules/sentry-blocking-detection/dist/cli.mjs';
const REGISTER = ['--import', 'sentry-blocking-detection/register'];
const CTRL_C_EXIT_CODE = 0xc000013a;
const [CALL, STALL] = fingerprintsIn('src/work.js');
const FILES = {
  // As Git checks it out on Windows.
  'src/work.js': WORK.replaceAll('\n', '\r\n'),
  'script.js': `import * as work from './src/work.js'; setTimeout(() => { work.call(); work.stall(); }, 1000);`,
  'server.js': `import http from 'node:http'; import * as work from './src/work.js';
    const server = http.createServer((request, response) => response.end(String(work.call())));
    server.listen(0, '127.0.0.1', () => setTimeout(() => http.get('http://127.0.0.1:' + server.address().port), 2000));`,
  // Linux sees only the lowest byte of an exit code.
  'parent.js': `import { spawn } from 'node:child_process'; process.on('SIGINT', () => {});
    spawn(process.execPath, process.argv.slice(2), { stdio: 'inherit' }).on('exit', (code) => console.log('code=' + code));`,
};

let windows, installed;
let apps = 0;
const newApp = (files) => appIn(installed, `my app ${++apps}`, { ...FILES, ...files });

beforeAll(async () => {
  windows = await installWindows();
  installed = await install([await pack(), `@sentry/node@${SDK[11]}`]);
});

test("the API page's example gives the event that it gives on Linux", async () => {
  const app = newApp({
    ...recipe('app.mjs'),
    'receiver.js': fs.readFileSync(path.join(ROOT, 'sample-app/demo/receiver.js')),
    'drive.js': `import { spawn } from 'node:child_process'; import { startReceiver } from './receiver.js';
      const receiver = await startReceiver();
      spawn(process.execPath, ['app.mjs'], { env: { ...process.env, SENTRY_DSN: receiver.dsn } }).on('close', () => {
        console.log(JSON.stringify(receiver.events.map((event) => [event.fingerprint, event.exception.values[0].value.split(' blocked')[0]])));
        receiver.close();
      });`,
  });
  const onLinux = JSON.parse((await app.run('drive.js')).stdout);
  expect(onLinux).toEqual([[expect.any(Array), 'fs.readFileSync at app.mjs:7']]);
  expect(JSON.parse((await windows.run(['drive.js'], app.folder)).output)).toEqual(onLinux);
});

test('run finds the fingerprints that are pinned on Linux, and passes on arguments through npm.cmd', async () => {
  const words = ['a b', 'say "x"', 'a&b|c', 'C:\\a b\\'];
  const app = newApp({
    'package.json': '{"type":"module","scripts":{"start":"node start.js"}}',
    'start.js': `import './script.js'; console.log(JSON.stringify(process.argv.slice(2))); process.exitCode = 7;`,
  });
  const { code, output } = await windows.run(
    [CLI, 'run', '--json', 'r.json', 'npm', 'start', '--', ...words],
    app.folder,
  );
  expect([code, output]).toEqual([7, expect.stringContaining(JSON.stringify(words))]);
  expect(JSON.parse(readIn(app, 'r.json')).sites.map(({ fingerprint }) => fingerprint)).toEqual([
    STALL,
    CALL,
  ]);
});

test('check fails on new sites, and writes the baseline that it writes on Linux', async () => {
  const app = newApp({
    'package.json': '{"type":"module","scripts":{"test":"node --test"}}',
    'test/a.test.js': `import fs from 'node:fs'; import '../script.js'; setTimeout(() => fs.statSync('.'));`,
  });
  const check = (...flags) => windows.run([CLI, 'check', ...flags, '--', 'npm', 'test'], app.folder);
  expect(await check()).toMatchObject({ code: 1, output: expect.stringContaining('2 new call sites') });
  await check('--update');
  await app.run([CLI, 'check', '--update', '--baseline', 'linux.json', '--', 'node', '--test']);
  expect(readIn(app, 'blocking-baseline.json')).toBe(readIn(app, 'linux.json'));
  expect((await check()).code).toBe(0);
});

describe('in a console', () => {
  test('the watchdog thread prints a hang legibly, and Ctrl-C ends the stuck process', async () => {
    const app = newApp({ 'stuck.js': `setTimeout(function größe() { for (;;); }, 1000);` });
    const running = windows.inConsole([...REGISTER, 'stuck.js'], app.folder);
    await expect.poll(() => running.output).toContain('Fix:');
    running.child.stdin.write('\u0003');
    expect((await running.ended).output).toContain('größe');
  });

  test.each([
    ['log mode', [...REGISTER, 'server.js']],
    ['run', [CLI, 'run', '--', 'node', 'server.js']],
  ])(
    'Ctrl-C in %s gives a legible table, and the exit code of a process that Ctrl-C ended',
    async (_, args) => {
      const running = windows.inConsole(['parent.js', ...args], newApp().folder);
      await expect.poll(() => running.output).toContain('Fix:');
      running.child.stdin.write('\u0003');
      // The console draws a run of spaces by moving the cursor.
      const text = stripVTControlCharacters((await running.ended).output).replaceAll(' ', '');
      expect(text).toContain('1×src/work.js:5fs.readFileSync');
      expect(text).toContain(`code=${CTRL_C_EXIT_CODE}`);
    },
  );
});
