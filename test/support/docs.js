import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './app.js';

const names = fs.readdirSync(path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
const read = (page) => ({ page, text: fs.readFileSync(path.join(ROOT, page), 'utf8') });

/** The users' manual. */
export const PAGES = ['README.md', ...names.map((name) => `docs/${name}`)].map(read);
export const ALL_PAGES = [...PAGES, ...['ARCHITECTURE.md', 'CHANGELOG.md', 'CONTRIBUTING.md'].map(read)];

/** A snippet that opens with a comment such as `// app.mjs` is that file. */
export const SNIPPETS = PAGES.flatMap(({ page, text }) =>
  [...text.matchAll(/^```[jt]s\n([^]*?)^```/gm)].map(([, code]) => ({
    page,
    code,
    file: /^\/\/ (\S+)\n/.exec(code)?.[1],
  })),
);

export const recipe = (file) => ({ [file]: SNIPPETS.find((snippet) => snippet.file === file).code });
