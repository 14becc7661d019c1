import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createApp, temporaryFolder } from '../support/app.js';
import { CLI, cli, NODE, placeOf, readIn } from '../support/command.js';
import { IS_WINDOWS } from '../support/platform.js';

const WORK = `const fs = require('fs');
exports.often = () => fs.readdirSync('.'); // @often
exports.slow = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400); // @slow
exports.forever = function forever() {
  for (;;); // @forever
};`;
const rowsOf = (stderr) =>
  [...stderr.matchAll(/^ +.* m?s +~?(\d+)× {2}(\S+)/gm)].map(([, count, place]) => `${place} ${count}`);

test('prints one table for all processes, and passes on input, output, arguments and the exit code', async () => {
  const app = createApp({
    'work.js': WORK,
    'child.js': `require('./work').often();`,
    'app.js': `const work = require('./work');
      work.often(); work.slow();
      require('child_process').fork('child.js');
      console.log(process.argv.slice(2)); console.error('own error');
      process.stdin.pipe(process.stdout);
      process.exitCode = 7;`,
  });
  const temporary = temporaryFolder();
  const running = await app.launch([CLI, 'run', '--json', 'r.json', '--', NODE, 'app.js', 'a b', '$HOME'], {
    env: { TMPDIR: temporary, TEMP: temporary },
  });
  running.child.stdin.end('typed');
  const { code, stdout, stderr } = await running.ended;
  expect([code, stdout]).toEqual([7, "[ 'a b', '$HOME' ]\ntyped"]);
  expect(stderr).toContain('own error\n');
  expect(stderr).toContain(`Atomics.wait at ${app.at('slow', 'work.js')} blocked for`);
  expect(stderr.match(/by time blocked/g)).toHaveLength(1);
  expect(rowsOf(stderr)).toEqual([`${app.at('slow', 'work.js')} 1`, `${app.at('often', 'work.js')} 2`]);
  const report = JSON.parse(readIn(app, 'r.json'));
  expect(report).toMatchObject({ exitCode: 7, processes: 2, sites: [{ count: 1 }, { count: 2 }] });
  expect(fs.readdirSync(temporary)).toEqual([]);
});

test('says so when nothing blocked', async () => {
  const { code, stderr } = await cli(createApp(`require('fs').stat('.', () => {})`), [
    'run',
    '--',
    NODE,
    'app.js',
  ]);
  expect([code, stderr]).toEqual([0, '[blocking] Nothing to report from 1 Node process.\n']);
});

test('prints each entry once where log mode is loaded as well, and follows its format', async () => {
  const app = createApp({ 'work.js': WORK, 'app.js': `require('./work').often();` });
  const command = [NODE, '--import', 'sentry-blocking-detection/register', 'app.js'];
  const { stderr } = await cli(app, ['run', '--', ...command], {
    env: { BLOCKING_DETECTION_FORMAT: 'json' },
  });
  const records = stderr.trim().split('\n').map(JSON.parse);
  expect(records.map(({ record }) => record)).toEqual(['detection', 'summary']);
  expect(records[1].sites.map(placeOf)).toEqual([app.at('often', 'work.js')]);
});

test("leaves out a tool's own blocking, but not the app's under that tool", async () => {
  const app = createApp({
    'work.js': WORK,
    'node_modules/tool/index.js': `require('child_process').execSync('exit');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      setTimeout(require('../../work').often, 50);`,
  });
  const { stderr } = await cli(app, ['run', '--', NODE, 'node_modules/tool/index.js']);
  expect(rowsOf(stderr)).toEqual([`${app.at('often', 'work.js')} 1`]);
});

test.skipIf(IS_WINDOWS)('a program that is not there is exit code 2', async () => {
  const { code, stderr } = await cli(createApp(''), ['run', '--', 'no-such-program']);
  expect([code, stderr]).toEqual([2, '[blocking] Cannot run "no-such-program": there is no such program.\n']);
});

describe.skipIf(IS_WINDOWS)('signals', () => {
  async function start(script, env) {
    const app = createApp({ 'work.js': WORK, 'app.js': `const work = require('./work'); ${script}` });
    const running = await app.launch([CLI, 'run', '--', NODE, 'app.js'], { env });
    await expect.poll(() => running.stdout).toContain('ready');
    return { app, running };
  }
  // A process that never listens holds its entries back, in case they are part of a boot.
  const WORKER = `work.often(); work.often(); setInterval(() => {}, 1000); setImmediate(() => console.log('ready'));`;

  test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])(
    '%s gives the table, and ends both processes',
    async (signal) => {
      const { app, running } = await start(WORKER);
      running.child.kill(signal);
      const result = await running.ended;
      expect([result.signal, rowsOf(result.stderr)]).toEqual([signal, [`${app.at('often', 'work.js')} 2`]]);
    },
  );

  test("the app's own handler gets the signal once, and sets the exit code", async () => {
    const { running } = await start(`let times = 0;
      process.on('SIGTERM', () => { times++; setTimeout(() => process.exit(40 + times), 400); }); ${WORKER}`);
    running.child.kill('SIGTERM');
    expect(await running.ended).toMatchObject({ code: 41, stderr: expect.stringContaining('1 call site,') });
  });

  test('a process that is stuck for good is ended, and its hang is in the table', async () => {
    const { app, running } = await start(`console.log('ready'); setTimeout(work.forever, 500);`, {
      BLOCKING_DETECTION_HANG_THRESHOLD_MS: '500',
      BLOCKING_DETECTION_STARTUP_WINDOW_MS: '0',
    });
    await expect.poll(() => running.stderr).toContain('at least');
    running.child.kill('SIGTERM');
    const { signal, stderr } = await running.ended;
    expect([signal, rowsOf(stderr)]).toEqual(['SIGTERM', [`${app.at('forever', 'work.js')} 1`]]);
  });
});
