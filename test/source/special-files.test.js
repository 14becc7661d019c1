// Opening a named pipe waits for a writer, or takes data that was meant for another reader.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { createApp, framesOf, siteOf } from '../support/app.js';
import { IS_WINDOWS } from '../support/platform.js';

const SPY = `
  const fs = require('fs');
  const { writeSync } = fs;
  for (const name of ['open', 'openSync']) {
    const original = fs[name];
    fs[name] = (path, ...rest) => {
      if (String(path).endsWith('target')) writeSync(1, 'opened\\n');
      return original(path, ...rest);
    };
  }`;
const CALL = `require('fs').readFileSync('package.json');`;

const NAMED_BY = [
  [
    'a frame',
    `require('vm').runInThisContext(${JSON.stringify(`(require) => { ${CALL} }`)}, __dirname + '/target')(require);`,
    'target:1',
  ],
  ['a map comment', `${CALL}\n//# sourceMappingURL=target`, 'work.js:1'],
  [
    "a map's sources",
    `${CALL}\n//# sourceMappingURL=data:application/json,{"sources":["target"],"mappings":"AAAA"}`,
    'target:1',
  ],
];

// Sentry's events are made beside the running app, and log mode's at exit with synchronous reads.
const MODES = [
  [
    'beside the app',
    `require('harness').init({ allow: { startup: false } }); require('./work.js')();`,
    ({ events }) => events.map(siteOf),
  ],
  [
    'at exit',
    `require('sentry-blocking-detection/register'); require('./work.js')(); process.exit();`,
    ({ stderr }) => [...stderr.matchAll(/ at (\S+) blocked/g)].map(([, site]) => site),
  ],
];

describe.skipIf(IS_WINDOWS).each(MODES)('reading sources %s', (_, main, sitesOf) => {
  test.each(NAMED_BY)('a file that %s names is opened, and a pipe is not', async (_, code, site) => {
    const [body, comment = ''] = code.split('\n');
    const app = createApp({
      'node_modules/spy.js': SPY,
      'app.js': `require('spy'); ${main}`,
      'work.js': `module.exports = () => { ${body} };\n${comment}`,
      target: '{"mappings":""}',
    });
    expect((await app.run()).stdout).toContain('opened');

    fs.rmSync(`${app.folder}/target`);
    execFileSync('mkfifo', [`${app.folder}/target`]);
    const result = await app.run();
    expect(result).toMatchObject({ code: 0, stdout: '' });
    expect(sitesOf(result)).toEqual([site]);
    // Some versions of the SDK open each frame's file.
    expect(result.events.flatMap(framesOf).filter(({ filename }) => filename.endsWith('target'))).toEqual([]);
  });
});
