// EJS compiles a template to a function, and gives that a sourceURL in quotes.
import { expect, test } from 'vitest';
import { CallSites } from '../../../src/stack/sites/call-site.ts';
import { toPath } from '../../../src/util/paths.ts';
import { runAtOnce } from '../../../src/util/task.ts';
import { createApp, exceptionOf } from '../../support/app.js';

const FILES = {
  'views/page.ejs': `<%- read() %>${'\n<p>A line of the template that is not the line of the compiled code.</p>'.repeat(30)}`,
  'app.js': `require('harness').init();
    const read = require('fs').readFileSync.bind(null, __filename);
    require('ejs').renderFile(require('path').join(__dirname, 'views/page.ejs'), { read });`,
};

test("a template's call site is one issue in every release folder", async () => {
  const events = [];
  for (const release of ['r1', 'r2']) events.push(...(await createApp(FILES, release).run()).events);
  const inTemplate = events.filter(({ fingerprint }) => fingerprint[1].includes('page.ejs'));
  const fingerprint = ['blocking:call;', 'file:views/page.ejs;', 'position:10:17;'];
  expect(inTemplate.map((event) => event.fingerprint)).toEqual([fingerprint, fingerprint]);
  expect(exceptionOf(inTemplate[0]).value).toMatch(/^fs\.readFileSync near views\/page\.ejs:10 /);
});

test.each([
  ['C:/srv', 'C:\\srv\\views\\page.ejs', 'views/page.ejs'],
  ['/srv', 'views/page.ejs', 'views/page.ejs'],
  ['/srv', '/srv/node_modules/admin/page.ejs', 'admin/page.ejs'],
])('under %s, the quoted name of %s is %s', (root, path, name) => {
  const frame = { file: toPath(JSON.stringify(path)), functionName: '', line: 12, column: 17, isEval: true };
  expect(runAtOnce(new CallSites(root, () => {}).siteOf('call', frame)).callSite.file).toBe(name);
});
