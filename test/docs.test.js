import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '../scripts/free-port.js';
import { OPTION_CHECKS } from '../src/options.ts';
import { blocking, createApp, exceptionOf, ROOT } from './support/app.js';
import { ALL_PAGES, PAGES, recipe, SNIPPETS } from './support/docs.js';

const textOf = (page) => PAGES.find((each) => each.page === page).text;

// The framework recipes run in test/compat, where their frameworks and SDKs are installed.
const needsFramework = ({ file = '', code }) =>
  /\.config\.|copy-maps/.test(file) || /@sentry\/ne[sx]tjs|handlers\.mjs|node:cluster/.test(code);

test.each(SNIPPETS.filter((snippet) => !needsFramework(snippet) && snippet.file !== 'server.mjs'))(
  'snippet %# in $page runs',
  async ({ code, file = 'a.mjs' }) => {
    const result = await createApp({ 'package.json': '{"type":"module"}', [file]: code }).run(file);
    expect(result.code, result.stderr).toBe(0);
  },
);

test("the README shows its server's real event", async () => {
  const port = await freePort();
  const app = createApp({ ...recipe('server.mjs'), ...recipe('instrument.mjs') });
  const { receiver } = await app.launch(['--import', './instrument.mjs', 'server.mjs'], {
    env: { PORT: port },
  });
  const stalls = () => blocking(receiver.events).map(exceptionOf);
  // The first request can come before the server listens, or before its watchdog has started.
  await expect
    .poll(async () => (await fetch(`http://127.0.0.1:${port}`)).ok && stalls().length > 0)
    .toBe(true);
  const [{ type, value }] = stalls();
  const [, title, fix] = /^(.* stalled for )[^]*(Fix: .*?\.) /.exec(value);
  expect(textOf('README.md')).toContain(`${type}: ${title}`);
  expect(textOf('README.md')).toContain(fix);
});

test.each([
  ['with', (code) => code, undefined],
  ['without', (code) => code.replace(/dataCollection.*/, ''), 'password=hunter2'],
])("a login's body on its event, %s the README's setting", async (_, edit, body) => {
  const server = await createApp({
    'instrument.mjs': edit(recipe('instrument.mjs')['instrument.mjs']),
    'app.js': `require('harness').serve({
      async login(request) {
        await require('events').once(request.on('data', () => {}), 'end');
        require('fs').existsSync('users.json');
      },
    }, { hasWatchdog: false });`,
  }).serve(['--import', './instrument.mjs', 'app.js']);
  await server.get('login', { method: 'POST', body: 'password=hunter2' });
  const requests = () =>
    blocking(server.receiver.events).map(({ request }) => [request.method, request.data]);
  await expect.poll(requests).toEqual([['POST', body]]);
});

test('the manual has 10,000 words at most, and each page has an example before its first heading', () => {
  expect(PAGES.flatMap(({ text }) => text.match(/\S+/g)).length).toBeLessThanOrEqual(10_000);
  expect(PAGES.filter(({ text }) => !text.split('\n## ')[0].includes('```')).map(({ page }) => page)).toEqual(
    [],
  );
});

test("each table row has as many cells as its table's head", () => {
  const countCells = (row) => row.replaceAll('\\|', '').split('|').length;
  for (const table of ALL_PAGES.flatMap(({ text }) => text.match(/(^\|.*\n)+/gm) ?? [])) {
    const [head, ...rows] = table.trimEnd().split('\n');
    expect(rows.filter((row) => countCells(row) !== countCells(head))).toEqual([]);
  }
});

test('each option has one row, and each export is documented', async () => {
  const rows = [
    ...textOf('docs/options.md')
      .split('\n## ')[0]
      .matchAll(/^\| `(\w+)`/gm),
  ].map(([, name]) => name);
  expect(rows).toEqual(Object.keys(OPTION_CHECKS));
  for (const [entry, page] of [
    ['', 'docs/api.md'],
    ['/testing', 'docs/testing.md'],
  ]) {
    for (const name of Object.keys(await import(`sentry-blocking-detection${entry}`)))
      expect(textOf(page)).toContain(name);
  }
});

test('every link leads to a file and a heading', () => {
  const slugsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const { page, text } of ALL_PAGES) {
    for (const [, file, heading] of text.matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = fs.readFileSync(
        path.join(ROOT, file ? path.join(path.dirname(page), file) : page),
        'utf8',
      );
      if (heading) expect(slugsOf(target), `${page} links to ${file}`).toContain(heading);
    }
  }
});
