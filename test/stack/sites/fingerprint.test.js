import fs from 'node:fs';
import path from 'node:path';
import { transformSync } from 'esbuild';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fingerprintOf, unattributedFingerprint } from '../../../src/stack/sites/fingerprint.ts';
import { blameFor, fingerprintsFor } from '../../support/sites.js';

const APP = `function load(name) {
  const text = block(name, 'utf8'); // why
  return text;
}
load('a');
`;
const distinct = (fingerprints) => new Set(fingerprints).size;

// Users' issues are keyed by these. They may never change.
describe('format 1', () => {
  test.each([
    ['a call', APP, {}, ['blocking:call;', 'file:app.js;', 'code:296a8a18d616#1;']],
    ['a stall', APP, { cause: 'stall' }, ['blocking:stall;', 'file:app.js;', 'code:9701434a3f7d#1;']],
    [
      'a stall at the top level',
      'block();',
      { cause: 'stall' },
      ['blocking:stall;', 'file:app.js;', 'top-level;'],
    ],
    [
      'the second of two equal lines',
      'if (0)\nblock();\nblock();',
      {},
      ['blocking:call;', 'file:app.js;', 'code:461a0b8593c0#2;'],
    ],
    [
      'a call that goes on below',
      'block(\n1);',
      {},
      ['blocking:call;', 'file:app.js;', 'code:2a2f015bf67f#1;'],
    ],
    [
      'a long line',
      `${'0;'.repeat(600)}block(${'1,'.repeat(99)});`,
      {},
      ['blocking:call;', 'file:app.js;', 'code:ce48015fb978#1;'],
    ],
    [
      'a missing source',
      APP,
      { after: (folder) => fs.rmSync(`${folder}/app.js`) },
      ['blocking:call;', 'file:app.js;', 'position:2:16;'],
    ],
    [
      'a dependency',
      APP,
      { main: 'node_modules/@acme/db/lib/a.js' },
      ['blocking:call;', 'file:@acme/db/lib/a.js;', 'code:296a8a18d616#1;'],
    ],
  ])('%s', async (_, source, options, expected) => {
    expect((await blameFor(source, options))[0].fingerprint).toEqual(expected);
  });

  test('a stall that no sample saw', () => {
    expect(unattributedFingerprint('stall')).toEqual(['blocking:stall;', 'unattributed;']);
  });

  test('a name stays plain text', () => {
    expect(fingerprintOf('call', '{{ default }};\n\u001b%é', 'top-level')[1]).toBe(
      'file:%7B%7B default %7D%7D%3B%0A%1B%25é;',
    );
  });
});

describe('the same issue', () => {
  test('reached directly, from a timer, a promise, or another caller', async () => {
    const fingerprints = await fingerprintsFor(`
      function load() { block(); }
      load();
      ({ method: load }).method();
      Promise.resolve().then(load);
      setTimeout(load);
      exports.done = new Promise((resolve) => setTimeout(resolve));`);
    expect([fingerprints.length, distinct(fingerprints)]).toEqual([4, 1]);
  });

  test('one line whose dependency makes several calls, before and after it awaits', async () => {
    const blames = await blameFor({
      'node_modules/dep/index.js':
        'module.exports = () => ({ async save() { block(); block(); await 0; block(); } });',
      'app.js': `async function main() {\n  const saved = await require('dep')().save(1);\n}\nexports.done = main();`,
    });
    expect(blames.map(({ packages }) => packages)).toEqual([['dep'], ['dep'], ['dep']]);
    expect(distinct(blames.map(({ fingerprint }) => fingerprint.join()))).toBe(1);
  });

  test.each([
    ['another deploy folder', APP, { name: 'release (2)/приложение' }],
    ['lines added above', `// A header.\nconst other = () => block(name, 'utf8');\n\n${APP}`],
    ['re-indented', APP.replaceAll('  ', '\t\t')],
    ['CRLF', APP.replaceAll('\n', '\r\n')],
    ['lone CR', APP.replaceAll('\n', '\r')],
    ['a BOM', `\ufeff${APP}`],
    ['a legacy encoding', { 'app.js': Buffer.from(`// café\n${APP}`, 'latin1') }],
    ['a line separator in a string above', `'\u2028';\n${APP}`],
    ['another trailing comment', APP.replace('why', 'because')],
  ])('%s', async (_, source, options) => {
    for (const cause of ['call', 'stall']) {
      expect(await fingerprintsFor(source, { ...options, cause })).toEqual(
        await fingerprintsFor(APP, { cause }),
      );
    }
  });

  test('a BOM before a call on the first line', async () => {
    expect(await fingerprintsFor('\ufeffString(block());')).toEqual(
      await fingerprintsFor('String(block());'),
    );
  });

  test('pnpm or npm layout', async () => {
    const pnpm = await fingerprintsFor(APP, { main: 'node_modules/.pnpm/dep@1.2.3/node_modules/dep/a.js' });
    expect(pnpm).toEqual(await fingerprintsFor(APP, { main: 'node_modules/dep/a.js' }));
  });

  test.each(['external', 'inline'])('any build with an %s source map', async (sourcemap) => {
    const { code, map } = transformSync(APP, {
      minify: true,
      format: 'cjs',
      sourcemap,
      sourcefile: '../app.js',
    });
    for (const cause of ['call', 'stall']) {
      const built = await fingerprintsFor(
        { 'dist/x1.js': code, 'dist/x1.js.map': map },
        { main: 'dist/x1.js', cause },
      );
      expect(built).toEqual(await fingerprintsFor(APP, { cause }));
    }
  });

  test('a stall anywhere in one function', async () => {
    expect(
      distinct(await fingerprintsFor('function f() {\nblock(1);\nblock(2);\n}\nf();', { cause: 'stall' })),
    ).toBe(1);
  });
});

describe('different issues', () => {
  test.each([
    ['two lines of one function', 'function f() {\nblock(1);\nblock(2);\n}\nf();'],
    ['two lines with the same text', 'function f() {\nblock();\nblock();\n}\nf();'],
    ['two call sites on one minified line', 'function a(){block()}function b(){block()}a(),b()'],
    ['one call inside another', 'block(block())'],
    ['equal calls deep in a minified line', `${`${'0;'.repeat(100)}block();`.repeat(2)}`],
    ['the same text in two files', { 'app.js': `require('./a');require('./b')`, 'a.js': APP, 'b.js': APP }],
  ])('%s', async (_, files) => {
    expect(distinct(await fingerprintsFor(files))).toBe(2);
  });

  test('stalls in two functions with the same first line', async () => {
    expect(distinct(await fingerprintsFor('(() => {\nblock();\n})();\n'.repeat(2), { cause: 'stall' }))).toBe(
      2,
    );
  });
});

test('any edit from the table keeps every site its own fingerprint', async () => {
  const call = fc.constantFrom('block();', 'block(1);', "void block('é', [2]);", 'block(), block();');
  const filler = fc.constantFrom('', '// note (', 'void 0;', '/* 日本語 */', `'${'x'.repeat(70_000)}';`);
  const line = fc.record({
    call,
    above: fc.array(filler, { maxLength: 2 }),
    indent: fc.stringMatching(/^[ \t]{0,9}$/),
  });
  const property = fc.asyncProperty(
    fc.array(line, { minLength: 1, maxLength: 6 }),
    fc.constantFrom('\n', '\r\n'),
    fc.constantFrom('', '\ufeff'),
    async (lines, lineBreak, bom) => {
      const plain = await fingerprintsFor(lines.map((each) => each.call).join('\n'));
      const edited = bom + lines.flatMap((each) => [...each.above, each.indent + each.call]).join(lineBreak);
      expect(await fingerprintsFor(edited)).toEqual(plain);
      expect(distinct(plain)).toBe(plain.length);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

describe('sources that cannot be trusted', () => {
  test.each([
    ['emptied', ''],
    ['replaced', `\n${'const somethingElseEntirely = 1;\n'.repeat(3)}`],
  ])('a file %s under the process falls back to line and column', async (_, content) => {
    const [blame] = await blameFor(APP, {
      after: (folder) => fs.writeFileSync(path.join(folder, 'app.js'), content),
    });
    expect(blame.fingerprint[2]).toBe('position:2:16;');
    expect(blame.callSite.sourceLine).toBeUndefined();
  });

  const TWINS = ['first', 'second'].map((name) => `function ${name}() {\n  block('${name}');\n}\n`);
  const SHIFTED = `function added() {\n  block('an added call');\n}\n${TWINS.join('')}`;

  test.each([
    ['stall', 'app.js', 'now', 'position:4:1;'],
    ['call', 'app.js', 'now', 'position:5:3;'],
    ['stall', 'app.js', 'long ago', 'position:4:1;'],
    ['stall', 'node_modules/dep/a.js', 'now', 'position:4:1;'],
  ])(
    'a %s in %s takes no other function for its own from a file modified %s',
    async (cause, main, when, identity) => {
      const after = (folder) => {
        fs.writeFileSync(path.join(folder, main), SHIFTED);
        if (when === 'long ago') fs.utimesSync(path.join(folder, main), 1, 1);
      };
      const [{ fingerprint }] = await blameFor(`${TWINS.join('')}second();`, { cause, main, after });
      expect(fingerprint[2]).toBe(identity);
    },
  );

  test("a stall takes no fingerprint from another function that has its function's very place", async () => {
    const after = (folder) =>
      fs.writeFileSync(path.join(folder, 'app.js'), TWINS[0].replace('first', 'other'));
    const [{ fingerprint }] = await blameFor(`${TWINS[0]}first();`, { cause: 'stall', after });
    expect(fingerprint[2]).toBe('position:1:1;');
  });

  test.each([
    'function run() { block(); } run();',
    'const run = async () => block(); run();',
    '[1].forEach(item => block());',
    'exports.run = function () { block(); }; exports.run();',
    'new (class { constructor() { block(); } })();',
    '(class { static async run() { block(); } }).run();',
    '({ get size() { return block(); } }).size;',
    '({ *[Symbol.iterator]() { block(); } })[Symbol.iterator]().next();',
  ])('a stall in a file that was only saved again keeps its fingerprint: %s', async (source) => {
    const after = (folder) => fs.writeFileSync(path.join(folder, 'app.js'), source);
    const saved = await fingerprintsFor(source, { cause: 'stall', after });
    expect([saved, saved[0].includes('code:')]).toEqual([
      await fingerprintsFor(source, { cause: 'stall' }),
      true,
    ]);
  });

  test('a file that was only saved again keeps its fingerprint', async () => {
    const after = (folder) => fs.writeFileSync(path.join(folder, 'app.js'), APP);
    expect(await fingerprintsFor(APP, { after })).toEqual(await fingerprintsFor(APP));
  });

  test('a huge file is not read, and the log says so', async () => {
    const log = [];
    const after = (folder) => fs.truncateSync(path.join(folder, 'app.js'), 129 * 2 ** 20);
    const [blame] = await blameFor(APP, { after, log: (message) => log.push(message) });
    expect(blame.fingerprint[2]).toBe('position:2:16;');
    expect(log[0]).toContain('over 128 MB');
  });

  test.each(['{"version":3,"mappings":"AAAA', 'null', '\0\0', '{"mappings":7}', '{"sections":[{}]}'])(
    'the corrupt source map %j is passed over',
    async (map) => {
      const log = [];
      const fingerprints = await fingerprintsFor(
        { 'app.js': APP, 'app.js.map': map },
        { log: (text) => log.push(text) },
      );
      expect(fingerprints).toEqual(await fingerprintsFor(APP));
      expect(log[0]).toContain('corrupt');
    },
  );

  test('a map without its sources still holds when lines are added', async () => {
    const build = (source) => {
      const { code, map } = transformSync(source, {
        sourcemap: true,
        sourcesContent: false,
        sourcefile: '../src/a.ts',
      });
      return fingerprintsFor({ 'dist/a.js': code, 'dist/a.js.map': map }, { main: 'dist/a.js' });
    };
    const [fingerprint] = await build(APP);
    expect(fingerprint).toContain('file:src/a.ts;code:');
    expect(await build(`let added;\n\n${APP}`)).toEqual([fingerprint]);
  });
});
