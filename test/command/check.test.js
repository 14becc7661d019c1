import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { createApp, writeFiles } from '../support/app.js';
import { checkAndRead, cli, NODE, readIn } from '../support/command.js';
import { IS_WINDOWS } from '../support/platform.js';

const BASELINE = 'blocking-baseline.json';
const WORK = `const fs = require('fs');
function call() {
  const text = fs.readFileSync('package.json', 'utf8');
}
function list() {
  fs.readdirSync('.');
}
module.exports = { call, list };`;
const TEST = `for (const name of process.argv.slice(2)) require('./src/work')[name]();`;
const newApp = (files) => createApp({ 'src/work.js': WORK, 'test.js': TEST, ...files });
const check = (app, flags, names, options) =>
  cli(app, ['check', ...flags, '--', 'node', 'test.js', ...names], options);
const withoutTimes = (text) =>
  text
    .replace(/ *<?[\d.]+ ms/g, ' N ms')
    .replace(/(info|warning|error):/, 'LEVEL:')
    .replace(/\(.*[\\/](\S+:\d+):\d+\)/g, '($1)');

test('a new site fails, is accepted by --update, and stays accepted when it moves', async () => {
  const app = newApp();
  const first = await check(app, [], ['call']);
  expect([first.code, first.stdout, fs.existsSync(path.join(app.folder, BASELINE))]).toEqual([1, '', false]);
  expect(withoutTimes(first.stderr)).toBe(`
[blocking] LEVEL: fs.readFileSync at src/work.js:3 blocked for N ms
  3 | const text = fs.readFileSync('package.json', 'utf8');
    at Object.call (work.js:3)
    at Object.<anonymous> (test.js:1)
  Fix: Use await fs.promises.readFile() instead.

[blocking] 1 new call site, by time blocked:
 N ms        1×  src/work.js:3  fs.readFileSync

Fix each site, or wrap deliberate blocking in withoutBlockingDetection().
To accept the rest, run this and commit blocking-baseline.json:
  npx sentry-blocking-detection check --update -- node test.js call
`);

  expect(await check(app, ['--update'], ['call'])).toMatchObject({
    code: 0,
    stderr: `[blocking] blocking-baseline.json has 1 call site: 1 added, 0 removed.
  + src/work.js, in call: const text = fs.readFileSync('package.json', 'utf8');
`,
  });
  expect(readIn(app, BASELINE)).toBe(`{
  "version": 1,
  "sites": [
    {
      "file": "src/work.js",
      "function": "call",
      "api": "fs.readFileSync",
      "source": "const text = fs.readFileSync('package.json', 'utf8');",
      "fingerprint": "blocking:call;file:src/work.js;code:d908f7313d39#1;"
    }
  ]
}
`);

  writeFiles(app.folder, { 'src/work.js': `// A new line.\r\n${WORK.replaceAll('\n', '\r\n')}` });
  expect(await check(app, [], ['call'])).toMatchObject({
    code: 0,
    stderr:
      '[blocking] No new call site in 1 Node process. Seen and accepted in blocking-baseline.json: 1.\n',
  });
  const { code, report } = await checkAndRead(app, [NODE, 'test.js', 'call', 'list']);
  const marks = report.sites.map(({ api, isNew }) => `${api} ${isNew}`).sort();
  expect([code, marks]).toEqual([1, ['fs.readFileSync false', 'fs.readdirSync true']]);
});

test('an entry that was not seen is listed and fails nothing, and only --update removes it', async () => {
  const app = newApp();
  const flags = ['--baseline', 'ci/known.json'];
  await check(app, ['--update', ...flags], ['call', 'list']);
  const saved = `\ufeff${readIn(app, 'ci/known.json').replaceAll('\n', '\r\n')}`;
  writeFiles(app.folder, { 'ci/known.json': saved });

  const { code, stderr } = await check(app, flags, ['call']);
  expect([code, stderr]).toEqual([
    0,
    expect.stringContaining("\n  - src/work.js, in list: fs.readdirSync('.');\n"),
  ]);
  await check(app, ['--update', ...flags], ['list', 'call']);
  expect(readIn(app, 'ci/known.json')).toBe(saved);
  await check(app, ['--update', ...flags], ['call']);
  expect(JSON.parse(readIn(app, 'ci/known.json')).sites.map(({ api }) => api)).toEqual(['fs.readFileSync']);
});

describe('leaves the baseline alone', () => {
  const KNOWN = '{"version":1,"sites":[{"fingerprint":"a"}]}';

  test.each([
    ['fails', 'process.exit(5)', { code: 5 }],
    ...(IS_WINDOWS ? [] : [['is killed', `process.kill(process.pid, 'SIGTERM')`, { signal: 'SIGTERM' }]]),
  ])('and ends as the command does when that %s', async (_, ending, expected) => {
    const app = newApp({ [BASELINE]: KNOWN, 'test.js': `${TEST} setImmediate(() => ${ending});` });
    const result = await check(app, ['--update'], ['call']);
    expect(result).toMatchObject({ ...expected, stderr: expect.stringContaining('was left alone') });
    expect(readIn(app, BASELINE)).toBe(KNOWN);
  });

  test('and exits with 2 when npm starts no Node process', async () => {
    const app = newApp({ [BASELINE]: KNOWN, 'package.json': '{"scripts":{"test":"echo none"}}' });
    const env = { npm_config_update_notifier: 'false' };
    const { code, stderr } = await cli(app, ['check', '--update', '--', 'npm', 'test'], { env });
    expect([code, stderr, readIn(app, BASELINE)]).toEqual([
      2,
      expect.stringContaining('No Node process was watched'),
      KNOWN,
    ]);
  });

  test.each([
    [['--update'], `${BASELINE}: line 1 is a merge-conflict marker`],
    [['--baseline', 'typo.json'], 'typo.json: there is no such file'],
  ])('and exits with 2, before it runs anything, when it cannot be read with %j', async (flags, message) => {
    const app = newApp({ [BASELINE]: '<<<<<<< HEAD\n', 'test.js': 'console.log("ran")' });
    const { code, stdout, stderr } = await check(app, flags, []);
    expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining(message)]);
    expect(readIn(app, BASELINE)).toBe('<<<<<<< HEAD\n');
  });
});

describe('under GitHub Actions', () => {
  const inActions = (app) => ({
    env: { GITHUB_ACTIONS: 'true', GITHUB_WORKSPACE: path.dirname(app.folder) },
  });

  test("a new site is an annotation at its path from the repository's root, and an accepted one is none", async () => {
    const app = newApp({ 'test.js': `${TEST} process.stdout.write('no line end');` });
    expect(withoutTimes((await check(app, [], ['list'], inActions(app))).stdout)).toBe(
      'no line end\n::error file=app/src/work.js,line=6,col=6,title=New blocking call site::' +
        "fs.readdirSync at src/work.js:6 blocked for N ms%0Afs.readdirSync('.');%0AFix: Use await fs.promises.readdir() instead.\n",
    );
    await check(app, ['--update'], ['list']);
    expect((await check(app, [], ['list'], inActions(app))).stdout).toBe('no line end');
  });

  test.skipIf(IS_WINDOWS)('paths, source lines, arguments and baseline entries stay text', async () => {
    const file = 'a,b::c%0A\n::warning::\u001b[2J.js';
    const app = newApp({
      [file]: `exports.run = () => require('fs').statSync('.'); // 100%0A ##[error]x ##vso[task.x] \u001b[1A`,
      'test.js': `require(${JSON.stringify(`./${file}`)}).run();`,
      [BASELINE]: JSON.stringify({
        version: 1,
        sites: [{ fingerprint: 'a', file: '::stop\n::stop\u001b[H' }],
      }),
    });
    const { stdout, stderr } = await check(app, [], ['\n::debug::\r'], inActions(app));
    const lines = (stdout + stderr).split('\n');
    expect(lines.filter((line) => /^\s*::/.test(line))).toEqual([
      expect.stringContaining(
        '::error file=app/a%2Cb%3A%3Ac%250A\\u000a%3A%3Awarning%3A%3A\\u001b[2J.js,line=1,',
      ),
    ]);
    expect(stdout).toContain('100%250A #\\u0023[error]x #\\u0023vso[task.x] \\u001b[1A');
    // eslint-disable-next-line no-control-regex -- these are the characters to find
    expect(lines.filter((line) => /[\u0000-\u001f]|##(vso)?\[/.test(line))).toEqual([]);
  });
});
