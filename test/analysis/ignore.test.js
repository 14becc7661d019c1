import { expect, test } from 'vitest';
import { isIgnored } from '../../src/analysis/ignore.ts';

const blame = {
  api: 'fs.readFileSync',
  packages: ['ejs', 'express'],
  callSite: { file: 'src/legacy/report.js', function: 'render' },
};

test.each([
  [{ api: 'fs.readFileSync' }, true],
  [{ api: 'readFileSync' }, true],
  [{ api: 'fs.read' }, false],
  [{ api: /^fs\./g }, true],
  [{ package: 'express' }, true],
  [{ package: 'ex' }, false],
  [{ file: 'src/legacy/' }, true],
  [{ file: './src/legacy/report.js' }, true],
  [{ file: 'src\\legacy' }, true],
  [{ file: '/srv/src/legacy' }, true],
  [{ file: 'port.js' }, false],
  [{ function: 'render' }, true],
  [{ function: /^load/ }, false],
  [{ api: /Sync/, function: 'render' }, true],
  [{ api: /Sync/, function: 'other' }, false],
])('%o gives %s, every time', (rule, expected) => {
  expect([1, 2].map(() => isIgnored([{ api: 'other' }, rule], blame, '/srv'))).toEqual([expected, expected]);
});

test('a field does not match what a detection lacks', () => {
  expect(isIgnored([{ api: /.*/ }, { package: /.*/ }], { packages: [] }, '/srv')).toBe(false);
});
