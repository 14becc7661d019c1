import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { parseArguments } from '../../src/command/arguments.ts';
import { quoteForCmd } from '../../src/command/child.ts';
import { nodeOptionsWith } from '../../src/command/watch-command.ts';
import { createApp, ROOT } from '../support/app.js';
import { cli, NODE } from '../support/command.js';

test.each([
  ['run -- node a.js --json x', { name: 'run', command: ['node', 'a.js', '--json', 'x'], update: false }],
  ['check npm test -- --help', { name: 'check', command: ['npm', 'test', '--', '--help'], update: false }],
  [
    'check --update --baseline=a.json --json b.json -- jest -v',
    { name: 'check', command: ['jest', '-v'], update: true, baseline: 'a.json', json: 'b.json' },
  ],
  ['check -h', 'help'],
  ['--version', 'version'],
])('reads %s', (line, request) => {
  expect(parseArguments(line.split(' '))).toEqual(request);
});

test.each([
  ['check --updat -- a', 'check has no flag --updat. Its flags are --update, --baseline, --json, --help.'],
  ['run --update -- a', 'run has no flag --update. Its flags are --json, --help.'],
  ['check --json -- a', '--json needs the name of a file.'],
  ['check --baseline --update -- a', '--baseline needs the name of a file.'],
  ['check --update=no -- a', '--update takes no value.'],
  ['check --', 'check needs a command to watch, as in "check -- npm test".'],
  [
    'node a.js',
    'There is no command "node". Use "run -- node server.js" or "check -- npm test", or see --help.',
  ],
  ['-- a', 'Say what to do.'],
])('refuses %s', (line, message) => {
  expect(() => parseArguments(line.split(' '))).toThrow(message);
});

test('--help has examples and --version the version, both on stdout', async () => {
  const app = createApp('');
  const help = await cli(app, ['--help']);
  expect([help.code, help.stderr]).toEqual([0, '']);
  expect(help.stdout).toContain('npx sentry-blocking-detection check --update -- npm test');
  const { version } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
  expect((await cli(app, ['--version'])).stdout).toBe(`${version}\n`);
});

test.each([
  [['check', '--nope', '--', NODE, 'app.js'], {}, 'check has no flag --nope.'],
  [['run', '--', NODE, 'app.js'], { BLOCKING_DETECTION_IGNORE: '[' }, 'BLOCKING_DETECTION_IGNORE'],
])('%j with %j is one line and exit code 2, and runs nothing', async (args, env, message) => {
  const { code, stdout, stderr } = await cli(createApp('console.log("ran")'), args, { env });
  expect([code, stdout, stderr.split('\n')]).toEqual([2, '', [expect.stringContaining(message), '']]);
});

test.each([
  ['C:\\My "x"\\p.cjs', undefined, '--require "C:\\\\My \\"x\\"\\\\p.cjs"'],
  ['/p.cjs', '--import ./a.js', '--require "/p.cjs" --import ./a.js'],
  ['/p.cjs', '--require /a/.pnp.cjs', '--require /a/.pnp.cjs --require "/p.cjs"'],
])('the preload %s joins NODE_OPTIONS %s', (preload, existing, joined) => {
  expect(nodeOptionsWith(preload, existing)).toBe(joined);
});

test.each([
  ['npm', 'npm'],
  ['', '""'],
  ['a b&c', '"a b&c"'],
  ['say "x"', '"say ""x"""'],
  ['C:\\a b\\', '"C:\\a b\\\\"'],
  ['%PATH%', '""^%"PATH"^%""'],
])('cmd.exe gets %j as %s', (word, quoted) => {
  expect(quoteForCmd(word)).toBe(quoted);
});
