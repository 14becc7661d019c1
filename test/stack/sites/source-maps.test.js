import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { buildSync, transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { createApp, exceptionOf, siteOf, temporaryFolder, writeFiles } from '../../support/app.js';
import { blameFor } from '../../support/sites.js';

const APP = `// A header that no build keeps.

function load(name) {
  const text = block(name, "utf8"); // why
  return text;
}
load('a');
`;
const ORIGINAL = { file: 'src/app.ts', line: 4, sourceLine: 'const text = block(name, "utf8"); // why' };
const comment = (url) => `//# sourceMappingURL=${url}\n`;

function compile(source, sourcefile, options) {
  return transformSync(source, { sourcemap: 'external', format: 'cjs', sourcefile, ...options });
}

async function blameOf(files, options) {
  return (await blameFor(files, { main: 'out/app.js', ...options }))[0];
}

describe('finding the map', () => {
  const { code, map } = compile(APP, '../src/app.ts', { minify: true });
  const withUrl = (url, files) => blameOf({ 'out/app.js': code + comment(url), ...files });

  test.each([
    ['a query', 'other.map?v=1', { 'out/other.map': map }],
    ['a fragment', 'other.map#v1', { 'out/other.map': map }],
    ['a # in its name', 'a#b.map', { 'out/a#b.map': map }],
    ['a path on a web server', '/assets/app.js.map', { 'out/app.js.map': map }],
    ['a name that is not the file beside it', 'other.map', { 'out/other.map': map, 'out/app.js.map': '{}' }],
    ['a guard line', 'app.js.map', { 'out/app.js.map': `)]}'\n${map}` }],
    ['a guard line with more on it', 'app.js.map', { 'out/app.js.map': `)]}' "[\r\n${map}` }],
    ['percent-encoded data', `data:application/json;charset=utf-8,${encodeURIComponent(map)}`],
  ])('with %s', async (_, url, files) => {
    expect((await withUrl(url, files)).callSite).toMatchObject(ORIGINAL);
  });

  test('a remote URL is never fetched, and does not hide the map beside the file', async () => {
    let connections = 0;
    const server = http.createServer((request, response) => response.end(map));
    await once(server.on('connection', () => connections++).listen(0, '127.0.0.1'), 'listening');
    for (const scheme of ['http:', 'https:', '']) {
      const url = `${scheme}//127.0.0.1:${server.address().port}/app.js.map`;
      expect((await withUrl(url, { 'out/app.js.map': map })).callSite).toMatchObject(ORIGINAL);
      expect((await withUrl(url)).callSite.file).toBe('out/app.js');
    }
    server.close();
    expect(connections).toBe(0);
  });

  test.each(['data:application/json,%7B%2', 'data:', '?', '%'])('the URL %j is passed over', async (url) => {
    expect((await withUrl(url)).callSite.file).toBe('out/app.js');
  });
});

describe('an ignore list', () => {
  /** A bundle in which src/app.js calls `helper`, which calls `call`. */
  function bundle(helper, members, call = 'block()') {
    const folder = temporaryFolder();
    writeFiles(folder, {
      [helper]: `export function help() {\n  ${call};\n}`,
      'src/app.js': `import { help } from '../${helper}';\nglobalThis.run = () => {\n  help();\n};\nglobalThis.block && run();`,
    });
    const options = { bundle: true, platform: 'node', sourcemap: true, write: false, outdir: 'out' };
    const [map, code] = buildSync({
      absWorkingDir: folder,
      entryPoints: ['src/app.js'],
      ...options,
    }).outputFiles;
    return {
      'out/app.js': code.text,
      'out/app.js.map': JSON.stringify({ ...JSON.parse(map.text), ...members }),
    };
  }

  test.each([
    [{ ignoreList: [0] }, 'src/app.js'],
    [{ x_google_ignoreList: [0] }, 'src/app.js'],
    [{ ignoreList: [...Array(40_000).fill(7), 0] }, 'src/app.js'],
    [{ ignoreList: [], x_google_ignoreList: [0] }, 'vendor/a.js'],
    [{ ignoreList: [1] }, 'vendor/a.js'],
    [{ ignoreList: ['0', null, -1, 9] }, 'vendor/a.js'],
    [{ ignoreList: 0 }, 'vendor/a.js'],
  ])('case %# is charged to the innermost source that it leaves to the app', async (members, file) => {
    expect(await blameOf(bundle('vendor/a.js', members))).toMatchObject({ callSite: { file }, packages: [] });
  });

  test('with no app frame, an ignored source is still the site, under the same fingerprint', async () => {
    const ignored = await blameOf(bundle('vendor/a.js', { ignoreList: [0, 1] }));
    expect(ignored.fingerprint).toEqual((await blameOf(bundle('vendor/a.js'))).fingerprint);
  });

  test('a listed package keeps its name and its role', async () => {
    expect(await blameOf(bundle('node_modules/dep/a.js', { ignoreList: [0] }))).toMatchObject({
      callSite: { file: 'src/app.js' },
      packages: ['dep'],
      packageSite: 'dep/a.js:2',
    });
    expect(await blameOf(bundle('node_modules/@sentry/node/a.js', { ignoreList: [0] }))).toBe('sdk');
  });

  test.each([
    [[0], 'src/app.js:3'],
    [[], 'vendor/a.js:2'],
  ])('%j holds with --enable-source-maps too', async (ignoreList, site) => {
    const app = createApp({
      ...bundle('vendor/a.js', { ignoreList }, `require('fs').readFileSync(__filename)`),
      'app.js': `require('./out/app.js'); require('harness').init({ allow: { startup: false }, stallThresholdMs: false }); run();`,
    });
    expect((await app.run(['--enable-source-maps', 'app.js'])).events.map(siteOf)).toEqual([site]);
  });
});

describe('a map whose source has a map', () => {
  /** Builds `source` into each of the files in turn. */
  function chain(names, source = '../src/app.ts') {
    const files = {};
    let text = APP;
    for (const name of names) {
      const { code, map } = compile(text, source, { minify: name === 'out/app.js', banner: '// Built.' });
      Object.assign(files, { [name]: code, [`${name}.map`]: map });
      [text, source] = [code, `../${name}`];
    }
    return files;
  }
  const TWO_STEPS = chain(['step/app.js', 'out/app.js']);
  // Recorded from version 0.1, which read only the first map. They may never change.
  const CALL = ['blocking:call;', 'file:step/app.js;', 'code:9907c0c4e3d5#1;'];
  const STALL = ['blocking:stall;', 'file:step/app.js;', 'code:9701434a3f7d#1;'];

  test.each([
    ['call', CALL],
    ['stall', STALL],
  ])('a %s keeps its fingerprint and shows the original', async (cause, fingerprint) => {
    const blame = await blameOf(TWO_STEPS, { cause });
    expect(blame.fingerprint).toEqual(fingerprint);
    expect(blame.callSite).toMatchObject(ORIGINAL);
  });

  test('three steps are followed, but not twenty', async () => {
    const steps = (count) => [...Array.from({ length: count - 1 }, (_, n) => `step/${n}.js`), 'out/app.js'];
    expect((await blameOf(chain(steps(3)))).callSite).toMatchObject(ORIGINAL);
    expect((await blameOf(chain(steps(20)))).callSite.file).toBe('step/11.js');
  });

  test('a package that only the second map reveals is named, and blame stays where it was', async () => {
    const blame = await blameOf(chain(['step/app.js', 'out/app.js'], '../node_modules/dep/a.js'));
    expect(blame).toMatchObject({
      fingerprint: CALL,
      callSite: { file: 'dep/a.js', line: 4 },
      isInDependency: false,
    });
  });

  const secondMap = (source) => ({ 'step/app.js.map': chain(['step/app.js'], source)['step/app.js.map'] });
  test.each([
    ['is missing', {}, (folder) => fs.rmSync(`${folder}/step/app.js.map`)],
    ['is corrupt', { 'step/app.js.map': '{"mappings":' }],
    ['leads to its own file', secondMap('app.js')],
    ['leads back to the first', secondMap('../out/app.js')],
    ['names no file', secondMap('webpack:///?7a28')],
    ['is of a later build', {}, (folder) => fs.appendFileSync(`${folder}/step/app.js`, '\n')],
  ])('where the second map %s, the first one stands', async (_, files, after) => {
    const blame = await blameOf({ ...TWO_STEPS, ...files }, { after });
    expect(blame).toMatchObject({ fingerprint: CALL, callSite: { file: 'step/app.js', line: 3 } });
  });
});

describe('a source with no file name', () => {
  function built(source) {
    const { code, map } = compile(APP, 'a.js');
    return {
      'out/app.js': code,
      'out/app.js.map': JSON.stringify({ ...JSON.parse(map), sources: [source] }),
    };
  }

  // The fingerprints were recorded from version 0.1. They may never change.
  test.each([
    ['webpack://_N_E/?abcd', ''],
    ['webpack:///?7a28', ''],
    ['webpack:///', ''],
    ['..', ''],
    ['../../app', ''],
    ['', 'out'],
  ])('%j keeps its fingerprint and shows the built file', async (source, name) => {
    const { callSite, fingerprint } = await blameOf(built(source));
    expect(fingerprint).toEqual(['blocking:call;', `file:${name};`, 'code:9907c0c4e3d5#1;']);
    expect(callSite).toMatchObject({ file: 'out/app.js', line: 2 });
    expect(callSite.isUnmapped).toBeUndefined();
  });

  test('a named source with a query is not one', async () => {
    expect((await blameOf(built('webpack://_N_E/./src/app.ts?page=/'))).callSite).toMatchObject(ORIGINAL);
  });
});

describe('isUnmapped', () => {
  const MINIFIED = `function f(){}${'f(),f();'.repeat(80)}`;
  const flagOf = async (main, code, files) =>
    (await blameOf({ [main]: code, ...files }, { main })).callSite.isUnmapped;

  test.each([
    ['the end of a minified line', 'a.js', `${MINIFIED}block()`],
    ['the start of a minified line', 'a.js', `block();${MINIFIED}`],
    ['a comment whose map is missing', 'a.js', APP + comment('a.js.map')],
    ['a comment whose map is corrupt', 'a.js', APP + comment('a.js.map'), { 'a.js.map': '{' }],
    ["esbuild's output", 'a.js', compile(`${APP}export {};`).code],
    ["webpack's output", 'a.js', `/******/ (() => { // webpackBootstrap\n${APP}})();`],
    [
      "tsc's output",
      'a.js',
      `"use strict";\nObject.defineProperty(exports, "__esModule", { value: true });\n${APP}`,
    ],
    ["Next.js's folder", '.next/server/chunks/1.js', APP],
    ["Astro's folder", 'dist/server/chunks/a_Zdwi.js', APP],
  ])('is set for %s', async (_, main, code, files) => {
    expect(await flagOf(main, code, files)).toBe(true);
  });

  test('is set where the only map leads to other build output', async () => {
    const { code, map } = compile(APP, '../.svelte-kit/output/server/a.js');
    expect(await flagOf('out/a.js', code, { 'out/a.js.map': map })).toBe(true);
  });

  test.each([
    [false, 'dist/app.js'],
    [true, 'src/app.js'],
  ])('the event and the log line say when the map is missing (deployed: %s)', async (hasMap, file) => {
    const source = `import fs from 'fs';\nexport const run = () => fs.readFileSync('package.json');`;
    const { code, map } = compile(source, '../src/app.js');
    const app = createApp({
      'dist/app.js': code,
      ...(hasMap && { 'dist/app.js.map': map }),
      'app.js': `require('harness').init(); require('./dist/app.js').run();`,
      'logged.js': `require('sentry-blocking-detection/register'); require('./dist/app.js').run();`,
    });
    const [{ events }, { stderr }] = [await app.run(), await app.run('logged.js')];
    for (const text of [exceptionOf(events[0]).value, stderr]) {
      const [title, details] = text.split('\n');
      expect(title).toContain(` at ${file}:`);
      expect(details.endsWith('The line is in a built file with no source map.')).toBe(!hasMap);
    }
  });

  const mapped = compile(`${APP}export {};`, '../../src/a.ts', { minify: true });
  test.each([
    ['a hand-written file', 'a.js', APP],
    ['one in a folder named build', 'build/a.js', APP],
    ['one in a folder named dist', 'dist/server/a.js', APP],
    ['one with a long string', 'a.js', `block('${'QUJD'.repeat(300)}');`],
    ['one with a long list of calls', 'a.js', `block(${'String(1), '.repeat(90)});`],
    ['one with a short, dense line', 'a.js', `function f(){}${'f(),f();'.repeat(5)}block()`],
    ['one with a minified line elsewhere', 'a.js', `${MINIFIED}\nblock();\n${MINIFIED}`],
    ['one under a banner of stars', 'a.js', `/******/\n${APP}`],
    ['one that mentions the comment', 'a.js', `block('//# sourceMappingURL=a.map');`],
    ['a dependency', 'node_modules/dep/a.js', `${MINIFIED}block()\n${comment('a.js.map')}`],
    ['output with its map', '.next/server/a.js', mapped.code, { '.next/server/a.js.map': mapped.map }],
    [
      'output whose map skips the site',
      '.next/server/a.js',
      APP,
      { '.next/server/a.js.map': '{"mappings":""}' },
    ],
  ])('is not set for %s', async (_, main, code, files) => {
    expect(await flagOf(main, code, files)).toBeUndefined();
  });
});
