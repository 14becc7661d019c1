import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { OPTION_CHECKS } from '../src/options.ts';
import { createApp, exceptionOf, ROOT } from './support/app.js';
import { PAGES, recipe, SNIPPETS } from './support/docs.js';

const textOf = (page) => PAGES.find((each) => each.page === page).text;

// The framework recipes run in test/compat, where their frameworks and SDKs are installed.
const needsFramework = ({ file = '', code }) =>
  /\.config\.|copy-maps/.test(file) || /@sentry\/ne[sx]tjs|handlers\.mjs|node:cluster/.test(code);

test.each(SNIPPETS.filter((snippet) => !needsFramework(snippet)))(
  'snippet %# in $page runs',
  async ({ code, file = 'a.mjs' }) => {
    const result = await createApp({ 'package.json': '{"type":"module"}', [file]: code }).run(file);
    expect(result.code, result.stderr).toBe(0);
  },
);

test("the README shows its snippet's real event", async () => {
  const { events } = await createApp(recipe('app.mjs')).run('app.mjs');
  const withoutTime = (text) => text.replace(/[\d.]+ ms/g, 'N ms');
  const [{ type, value }] = events.map(exceptionOf);
  expect(withoutTime(textOf('README.md'))).toContain(withoutTime(`${type}: ${value}`));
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
  for (const { page, text } of PAGES) {
    for (const [, file, heading] of text.matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = fs.readFileSync(
        path.join(ROOT, file ? path.join(path.dirname(page), file) : page),
        'utf8',
      );
      if (heading) expect(slugsOf(target), `${page} links to ${file}`).toContain(heading);
    }
  }
});
