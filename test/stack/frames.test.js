import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseFrame, parseStack } from '../../src/stack/capture/parse.ts';
import { ownerOf } from '../../src/stack/code-owner.ts';
import { CallSites } from '../../src/stack/sites/call-site.ts';
import { toPath } from '../../src/util/paths.ts';
import { runAtOnce } from '../../src/util/task.ts';
import { blameFor } from '../support/sites.js';

describe('parsing', () => {
  test.each([
    ['at load (/srv/app/a.js:3:7)', { file: '/srv/app/a.js', functionName: 'load', isAsync: false }],
    ['at async Store.load [as get] (/srv/a.js:3:7)', { functionName: 'load', isAsync: true }],
    ['at async file:///srv/my%20app/%D1%8F.mjs?v=1:3:7', { file: '/srv/my app/я.mjs', isEsModule: true }],
    ['at /srv/app (files)/a.js:3:7', { file: '/srv/app (files)/a.js', functionName: '' }],
    ['at f (/srv/app (copy)/a.js:3:7)', { file: '/srv/app (copy)/a.js', functionName: 'f' }],
    ['at f (c:\\Program Files (x86)\\app\\a.js:3:7)', { file: 'C:/Program Files (x86)/app/a.js' }],
    ['at C:\\my app\\a.js:3:7', { file: 'C:/my app/a.js' }],
    ['at f (file:///C:/my%20app/a.mjs:3:7)', { file: 'C:/my app/a.mjs' }],
    ['at f (\\\\server\\share\\a.js:3:7)', { file: '//server/share/a.js' }],
    ['at Object.readFileSync (node:fs:3:7)', { file: 'node:fs' }],
  ])('%s', (line, expected) => {
    expect(parseFrame(`    ${line}`)).toMatchObject({ line: 3, column: 7, ...expected });
  });

  test('keeps only frames', () => {
    expect(
      parseStack('Error: at 1:2\r\n    at Array.map (<anonymous>)\r\n    at f (/a.js:1:2)\r\n'),
    ).toHaveLength(1);
  });

  test('any text parses without throwing', () => {
    const part = fc.oneof(
      fc.constantFrom('    at ', '(', ')', ':1', '\n', 'eval at ', 'file://', '%', '\\', '@', 'async '),
      fc.string(),
    );
    const property = fc.property(fc.array(part, { maxLength: 40 }), (parts) =>
      parseStack(`    at ${parts.join('')}:1:2)`).every(({ line }) => line > 0),
    );
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  // The parser backtracks, so this bound is what keeps the time linear in the text's length.
  test('a line over 1024 characters never reaches the parser', () => {
    const frame = (length) => `    at ${'f'.repeat(length)} (/a.js:1:2)`;
    expect(parseStack([frame(1000), frame(1024), `    at ${'( '.repeat(2e6)}:1:2)`].join('\n'))).toHaveLength(
      1,
    );
  });
});

describe('the frame filter', () => {
  test.each([
    ['node:fs', 'runtime'],
    ['/srv/app/src/a.js', 'app'],
    ['/srv/app/my_node_modules/a.js', 'app'],
    ['/srv/packages/lib/a.js', 'app'],
    ['/srv/app/node_modules/ejs/lib/ejs.js', 'dependency', 'ejs'],
    ['/srv/node_modules/a/node_modules/@b/c/d.js', 'dependency', '@b/c'],
    ['/srv/app/node_modules/@sentry/node/index.js', 'sdk', '@sentry/node'],
    ['/srv/app/node_modules/jest-runtime/index.js', 'test-runner', 'jest-runtime'],
    ['/srv/linked/dist/sentry-blocking-detection.core.cjs', 'product'],
  ])('%s is %s', (file, role, name) => {
    const owner = ownerOf(file, '/srv/app');
    expect([owner.role, owner.package]).toEqual([role, name]);
  });

  test('an app that is itself installed as a package is the app', () => {
    expect(ownerOf('/lib/node_modules/shop/a.js', '/lib/node_modules/shop').role).toBe('app');
  });

  test.each([
    ['C:\\srv\\app', 'c:\\srv\\app\\src\\a.js', 'src/a.js'],
    ['C:\\srv\\app', 'file:///C:/srv/app/src/a.js', 'src/a.js'],
    ['\\\\host\\share', 'file://host/share/src/a.js', 'src/a.js'],
    ['C:\\srv\\app', 'C:\\srv\\app\\node_modules\\@b\\c\\d.js', '@b/c/d.js'],
    ['/', '/src/a.js', 'src/a.js'],
  ])('under %s, %s has the name that it has on any OS', (root, file, name) => {
    const sites = new CallSites(toPath(root), () => {});
    expect(runAtOnce(sites.nameOf({ file: toPath(file), ...ownerOf(toPath(file), toPath(root)) }))).toBe(
      name,
    );
  });

  test('charges eval code to its caller, and a vm script to itself', async () => {
    const blames = await blameFor(
      `\neval('block()');\nrequire('vm').runInThisContext('block()', { filename: 'rule.js' });`,
    );
    expect(blames.map(({ callSite }) => `${callSite.file}:${callSite.line}`)).toEqual([
      'app.js:2',
      'rule.js:1',
    ]);
  });

  test("charges the SDK's own call to no one, and a callback that it runs to the app", async () => {
    const blames = await blameFor({
      'node_modules/@sentry/x/index.js': 'module.exports = (run) => { block(); run(); };',
      'app.js': `require('@sentry/x')(() => block());`,
    });
    expect(blames).toMatchObject(['sdk', { callSite: { file: 'app.js' } }]);
  });
});
