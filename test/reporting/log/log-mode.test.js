import { describe, expect, test } from 'vitest';
import { createApp, siteOf } from '../../support/app.js';
import { IS_WINDOWS } from '../../support/platform.js';
import { CLOCK } from '../../support/servers.js';

const REGISTER = ['--import', 'sentry-blocking-detection/register'];
const JSON_LINES = { BLOCKING_DETECTION_FORMAT: 'json' };
const recordsOf = (stderr, kind) =>
  stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ record }) => record === kind);

const SCRIPT = `const fs = require('fs');
function often() { fs.readdirSync('.'); } // @often
function slow() { require('child_process').execSync('exit', { get cwd() { skip(900); } }); } // @slow
for (let times = 0; times < 5; times++) often();
slow();
console.log('done');
if (process.env.EXIT) process.exit(4);`;

/**
 * Only the slow call moves the clock. On a real clock, a busy machine can pause the script anywhere, which changes
 * the levels, the titles and the order of the summary.
 */
function runScript(env, flag = '--import') {
  const app = createApp({ 'app.js': SCRIPT, 'clock.js': `${CLOCK} stopClock();` });
  return app.run(['--require', './clock.js', flag, REGISTER[1], 'app.js'], { env });
}

test.each(['--import', '--require'])(
  '%s prints one warning a site, then a summary by time blocked',
  async (flag) => {
    const { stdout, stderr, code } = await runScript({}, flag);
    expect([stdout, code]).toEqual(['done\n', 0]);
    const text = stderr.replace(/ *<?[\d.]+ ms/g, ' N ms').replace(/\(\S+[\\/]app\.js:(\d+):\d+\)/g, '($1)');
    expect(text).toBe(`[blocking] info: fs.readdirSync at app.js:2 blocked for N ms in 5 calls
  2 | function often() { fs.readdirSync('.'); } // @often
    at often (2)
    at Object.<anonymous> (4)
  Fix: Use await fs.promises.readdir() instead.

[blocking] error: child_process.execSync at app.js:3 blocked for N ms
  3 | function slow() { require('child_process').execSync('exit', { get cwd() { skip(900); } }); } // @slow
    at slow (3)
    at Object.<anonymous> (5)
  Fix: Use child_process.exec() with a callback or util.promisify() instead.

[blocking] 2 call sites, by time blocked:
 N ms        1×  app.js:3  child_process.execSync
 N ms        5×  app.js:2  fs.readdirSync
`);
  },
);

test('says nothing of a healthy script', async () => {
  const app = createApp(
    `require('express'); require('fs').promises.stat('.').then(() => console.log('done'));`,
  );
  expect(await app.run([...REGISTER, 'app.js'])).toMatchObject({ stdout: 'done\n', stderr: '', code: 0 });
});

test('has a JSON-lines form, and loses nothing to process.exit()', async () => {
  const { stderr, code } = await runScript({ ...JSON_LINES, EXIT: '1' });
  expect(code).toBe(4);
  expect(recordsOf(stderr, 'detection').map(({ callSite }) => callSite.function)).toEqual(['often', 'slow']);
  expect(recordsOf(stderr, 'summary')).toMatchObject([{ sites: [{ count: 1 }, { count: 5 }] }]);
});

test.each([
  [{ FORCE_COLOR: '1' }, true],
  [{ FORCE_COLOR: '1', NO_COLOR: '1' }, false],
])('with %j, colour is %s', async (env, hasColor) => {
  const { stderr } = await runScript(env);
  expect(stderr.includes('\u001b[')).toBe(hasColor);
});

describe('environment variables', () => {
  test.each([
    ['MIN_DURATION_MS', '40'],
    ['IGNORE', '[{"api":"fs.readdirSync"}]'],
  ])('%s=%s is applied', async (name, value) => {
    const env = { ...JSON_LINES, [`BLOCKING_DETECTION_${name}`]: value };
    const { stderr } = await runScript(env);
    expect(recordsOf(stderr, 'detection').map(({ api }) => api)).toEqual(['child_process.execSync']);
  });

  test.each([
    ['MIN_DURATION_MS', 'soon'],
    ['STALL_THRESHOLD_MS', '0'],
    ['IGNORE', '[{"api"'],
    ['IGNORE', '[{"name":"a"}]'],
    ['ALLOW', '{"stdio":1}'],
    ['FORMAT', 'xml'],
    ['DEBUG', 'loud'],
  ])('%s=%s is refused by name', async (name, value) => {
    const result = await runScript({ [`BLOCKING_DETECTION_${name}`]: value });
    expect(result).toMatchObject({
      code: 9,
      stdout: '',
      stderr: expect.stringContaining(`BLOCKING_DETECTION_${name}`),
    });
    expect(result.stderr.trim().split('\n')).toHaveLength(1);
  });
});

describe.skipIf(IS_WINDOWS)('Ctrl-C', () => {
  const start = async (extra = '') => {
    const app = createApp(`${extra}
      require('harness').serve({ read: () => require('fs').statSync('.'), forever() { for (;;); } }, { hasWatchdog: false });
      process.on('worker', (worker) => worker.on('message', (message) => message === 'listening' && console.log(message)));`);
    // With --import, the threads may be announced before the app can hear of them.
    const server = await app.serve(['--require', REGISTER[1], 'app.js'], {
      env: { BLOCKING_DETECTION_HANG_THRESHOLD_MS: '400' },
    });
    await server.get('read');
    await expect.poll(() => server.stderr).toContain('fs.statSync');
    return server;
  };
  const interrupt = (server) => (server.child.kill('SIGINT'), server.ended);

  test('prints the summary and ends the process by the signal', async () => {
    const server = await start();
    await expect.poll(() => server.stdout).toContain('listening');
    expect(await interrupt(server)).toMatchObject({
      signal: 'SIGINT',
      stderr: expect.stringContaining('1 call site,'),
    });
  });

  test("leaves the app's own handler in charge", async () => {
    const server = await start(`process.on('SIGINT', () => process.exit(process.listenerCount('SIGINT')));`);
    expect(await interrupt(server)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('1 call site,'),
    });
  });

  test('ends a process whose hang was printed', async () => {
    const server = await start();
    server.get('forever').catch(() => {});
    await expect.poll(() => server.stderr).toContain('forever at app.js:2 hung for at least');
    expect((await interrupt(server)).signal).toBe('SIGINT');
  });
});

test('beside the integration, wrappers stay single and each reporter gets each detection once', async () => {
  const app = createApp(`
    const fs = require('fs');
    const wrapper = fs.statSync;
    const { init, spin, sleep } = require('harness');
    init({ cooldownMs: 0 });
    console.log(fs.statSync === wrapper);
    fs.statSync('.'); // @call
    sleep(200).then(() => spin(600)); // @stall`);
  const { stdout, stderr, events } = await app.run([...REGISTER, 'app.js'], { env: JSON_LINES });
  const sites = [app.at('call'), app.at('stall')];
  expect([stdout, events.map(siteOf).sort()]).toEqual(['true\n', sites]);
  expect(recordsOf(stderr, 'detection').map(({ callSite }) => `app.js:${callSite.line}`)).toEqual(sites);
});

// Windows allows no such file name.
test.skipIf(IS_WINDOWS)(
  'names with line breaks, terminal escapes or {{ default }} stay plain text',
  async () => {
    const file = '{{ default }}\n\u001b[31m.js';
    const app = createApp({
      [file]: `module.exports = { ['evil\\n\\u001b[2J']() { require('fs').readdirSync('.'); /* \u001b[2J */ } };`,
      'app.js': `
      const [run] = Object.values(require(${JSON.stringify(`./${file}`)}));
      const Sentry = require('harness').init({}, { debug: true });
      const addon = { run() {} };
      Sentry.markAsBlocking(addon, 'run', { name: 'addon\\n\\u001b[2J' });
      run(), addon.run(), setTimeout(run, 5);`,
    });
    const { stdout, stderr, events } = await app.run([...REGISTER, 'app.js']);
    expect(stderr).toContain('{{ default }}\\u000a\\u001b[31m.js:1');
    expect(stdout).toContain('Not reported at {{ default }}\\u000a\\u001b[31m.js:1: cooldown.');
    expect(stdout + stderr).not.toContain('\u001b');
    expect(events.map(({ fingerprint }) => fingerprint[1])).toContain(
      'file:%7B%7B default %7D%7D%0A%1B[31m.js;',
    );
    expect(events.map(({ tags }) => tags['blocking.api'])).toContain('addon\\u000a\\u001b[2J');
  },
);
