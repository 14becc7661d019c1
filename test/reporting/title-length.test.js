import { expect, test } from 'vitest';
import { fitTitle } from '../../src/reporting/title-length.ts';

const DRAFT = {
  what: 'fs.readFileSync',
  howLong: 'blocked for 480 ms',
  breakdown: { inTitle: ' in 18 calls', sentence: 'That is the sum of 18 calls.' },
  whoWaited: ', delaying 5 requests',
  inside: { inTitle: ' (in ejs)', sentence: 'The call was made in ejs.' },
  sentences: [false],
};
const BOTH = 'That is the sum of 18 calls. The call was made in ejs.';
const fit = (file) =>
  fitTitle('BlockingCall', DRAFT, {
    callSite: { file, line: 9 },
    origin: { package: /^@\w+\/\w+/.exec(file)?.[0] },
  });

// prettier-ignore
test.each([
  ['a.js', 'a.js:9 blocked for 480 ms in 18 calls, delaying 5 requests (in ejs)', undefined],
  ['ab.js', 'ab.js:9 blocked for 480 ms, delaying 5 requests (in ejs)', 'That is the sum of 18 calls.'],
  ['src/services/catalog.js', 'src/services/catalog.js:9 blocked for 480 ms, delaying 5 requests', BOTH],
  ['src/modules/shop/orders/index.js', '…/shop/orders/index.js:9 blocked for 480 ms, delaying 5 requests', `${BOTH} The file is src/modules/shop/orders/index.js.`],
  ['@acme/store/lib/disk/read/files.js', '@acme/store/…/files.js:9 blocked for 480 ms, delaying 5 requests', `${BOTH} The file is @acme/store/lib/disk/read/files.js.`],
])('a title at %s fits in 100 characters, and the details have the rest', (file, end, details) => {
  const title = fit(file);
  expect(title).toEqual({ message: `fs.readFileSync at ${end}`, details });
  expect(`BlockingCall: ${title.message}`.length).toBeLessThanOrEqual(100);
});

test("an addon's function gives way to its package's name", () => {
  const inside = {
    inTitle: ' (in bcrypt.compare_sync)',
    shorter: ' (in bcrypt)',
    sentence: 'It is compare_sync.',
  };
  const draft = { ...DRAFT, what: 'logIn', howLong: 'stalled for 412 ms', breakdown: undefined, inside };
  expect(fitTitle('EventLoopStall', draft, { callSite: { file: 'src/logins.js', line: 12 } })).toEqual({
    message: 'logIn at src/logins.js:12 stalled for 412 ms, delaying 5 requests (in bcrypt)',
    details: 'It is compare_sync.',
  });
});

const LONG = 'long-'.repeat(20);

test.each([`${LONG}.js`, `${LONG}/index.ts`])(
  "a file's name, and an index file's folder, are never cut: %#",
  (end) => {
    expect(fit(`src/a/${end}`).message).toContain(` at …/${end}:9 `);
  },
);

test("an API's module goes before any of the path does", () => {
  const draft = { ...DRAFT, what: 'child_process.execFileSync', shorterWhat: 'execFileSync' };
  const titleAt = (file) => fitTitle('BlockingCall', draft, { callSite: { file, line: 8 } }).message;
  expect(['src/tax.js', 'src/invoices.js'].map(titleAt)).toEqual([
    'child_process.execFileSync at src/tax.js:8 blocked for 480 ms, delaying 5 requests',
    'execFileSync at src/invoices.js:8 blocked for 480 ms, delaying 5 requests',
  ]);
});
