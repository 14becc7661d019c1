import fs from 'node:fs';
import { expect, test } from 'vitest';
import { LOGGER_PACKAGES } from '../../src/analysis/blame/blame.ts';
import { CATALOGUE, SQLITE_CATALOGUE } from '../../src/recording/calls/catalogue.ts';
import * as texts from '../../src/reporting/fix-texts.ts';
import { fixFor as fixOfFinding } from '../../src/reporting/fixes.ts';

const { API_FIXES, PACKAGE_FIXES } = texts;
const CATALOGUE_TEXT = 'Use the catalogue text.';
const READ = 'fs.readFileSync';
const base = { apiSuggestion: undefined, isMarked: false, hasCallSite: true, sourceLine: undefined };
const stall = (api, ...packages) => ({ ...base, cause: 'stall', api, packages });
const call = (api, ...packages) => ({ ...base, cause: 'call', api, apiSuggestion: CATALOGUE_TEXT, packages });
const js = (...packages) => stall(undefined, ...packages);
const at = (sourceLine, blocker = js()) => ({ ...blocker, sourceLine });
const fullPool = (pool, api) => ({ ...stall(api), cause: 'pool', pool: { kindsOfTask: [], ...pool } });
const unseen = (blocker) => ({ ...blocker, hasCallSite: false });

function fixFor({
  cause,
  apiSuggestion: suggestion,
  isMarked,
  hasCallSite,
  sourceLine,
  callbacks = 1,
  calls = 1,
  durationMs = 300,
  short,
  pool,
  wasSentEarly,
  ...site
}) {
  const api = cause === 'call' ? { suggestion, isMarked } : undefined;
  return fixOfFinding({
    cause,
    api,
    callbacks,
    calls,
    durationMs,
    short,
    pool,
    wasSentEarly,
    site: { ...site, callSite: hasCallSite ? { sourceLine } : undefined },
  });
}

// Each row: part of a text, a blocker that gets it, and a similar one that does not.
// prettier-ignore
const TWINS = [
  [CATALOGUE_TEXT, call(READ), call(READ, 'unknown')],
  [CATALOGUE_TEXT, call('crypto.randomFillSync'), call('crypto.randomFillSync', 'uuid')],
  [CATALOGUE_TEXT, { ...call(READ, 'ejs'), isMarked: true }, call(READ, 'ejs')],
  ['Make this code do less work, for example with a Set', js(), js('unknown')],
  ['do less work', stall('Array.sort'), stall('addon.work', 'addon')],
  ['do less work', stall('vm.runInContext'), stall('JSON.parse')],
  ['Each call is quick', { ...call(READ, 'xlsx'), durationMs: 0.05 }, call(READ, 'xlsx')],
  ['Use an asynchronous form of this call, or move', { ...call('a.b'), isMarked: true, apiSuggestion: '' }, { ...call('a.b'), isMarked: true }],
  ['No sample showed', unseen(js()), { ...unseen(js()), nodeModule: 'streams' }],
  ['never ends', { ...js(), wasSentEarly: true }, { ...stall('RegExp.test'), wasSentEarly: true }],
  ['back to back', { ...js('react-dom'), callbacks: 50 }, js('react-dom')],
  ['they add up', { ...js(), short: { isSampled: true } }, { ...js(), short: { isSampled: false } }],
  ['Give json2csv less', { ...js('json2csv', 'plumbing'), calledPackage: 'json2csv' }, js('json2csv', 'plumbing')],
  ['gzipSync', { ...js('fflate', 'plumbing'), calledPackage: 'fflate' }, { ...js('unknown', 'fflate'), calledPackage: 'unknown' }],
  ['fed from memory', { ...js('csv-parse'), isFedFromMemory: true }, js('csv-parse')],
  ['raise UV_THREADPOOL_SIZE', fullPool({}), js()],
  ['compression level', unseen(fullPool({ kindsOfTask: ['Brotli'] })), unseen(fullPool({ kindsOfTask: ['fs'] }))],
  ['compression level', fullPool({}, 'zlib'), fullPool({ kindsOfTask: ['zlib'] }, 'crypto.scrypt')],
  ['fewer lookups', fullPool({ isOfLookups: true }), fullPool({})],
  ['twin of hashSync()', { ...js('unknown'), calledFunction: 'hashSync' }, { ...js('unknown'), calledFunction: 'hash' }],
  ['No sample showed', unseen(js()), unseen(stall('cpuWait'))],
  ['Limit the size of the data, or process it as a stream or in a worker thread.', stall('JSON.parse'), stall('JSON.parse', 'unknown')],
  ['stream or in a worker', stall('Response.json'), stall('Buffer.concat')],
  ['Copy less data at a time, or share it instead of copying it.', stall('structuredClone'), stall('v8.writeHeapSnapshot')],
  ['Limit the length of the input, and rewrite the pattern so that it cannot backtrack.', stall('RegExp.test'), stall('RegExp.test', 'ajv')],
  ['asynchronous form', stall('zlib.*Sync'), stall('addon.workSync')],
  ['Intl formatter', stall('Intl.DateTimeFormat'), stall('Intl.DateTimeFormat', 'unknown')],
  ['Intl formatter', stall('Date.toLocaleTimeString'), stall('String.toLocaleLowerCase')],
  ['Intl formatter', at("new Intl.NumberFormat('de').format(n)"), at('const formats: Intl.NumberFormat[] = work();')],
  ['Intl formatter', at('day.toLocaleDateString()'), at('name.toLocaleUpperCase()')],
  ['Intl formatter', at('n.toLocaleString()', stall('Array.sort')), at('n.toLocaleString()', stall('JSON.parse'))],
  ['Intl formatter', at('total().toLocaleString()'), at('total().toLocaleString()', js('unknown'))],
  ['this module at start-up', stall('import'), stall('import', 'unknown')],
  ['this module at start-up', at("require('xlsx')", stall('require', 'xlsx')), at('XLSX.read(data)', stall('require', 'xlsx'))],
  ['Garbage collection', unseen(stall('garbageCollection')), unseen(js())],
  ['CPU limit', unseen(stall('cpuWait')), unseen(js())],
  ['getDiffieHellman', stall('crypto.createDiffieHellman'), stall('crypto.createECDH')],
  ['smaller pieces', stall('crypto.Hash.update'), stall('crypto.Sign.sign')],
  ['Pass a callback', stall('crypto.sign'), stall('crypto.Sign.sign')],
  ['as a stream.', stall('Buffer.toString'), stall('Buffer.toString', 'unknown')],
  ['depth limit', stall('util.inspect', 'debug'), js('debug')],
  ['secure context once', { ...stall('tls.createSecureContext', 'pg'), callbacks: 24 }, js('pg')],
  ['Formatting a stack', stall('Error.prepareStackTrace', 'source-map-support'), js('source-map-support')],
  ['Formatting a stack', { ...call(READ, 'source-map-support'), isInFormatter: true }, call(READ, 'source-map-support')],
  ['heap snapshot', stall('v8.getHeapSnapshot'), stall('v8.serialize')],
  ['Start fewer', stall('child_process.spawn'), stall('child_process.spawnSync')],
  ['transfer list', stall('Worker.postMessage'), stall('Worker.postMessage', 'unknown')],
  ['template cache', call(READ, 'ejs', 'express'), js('ejs')],
  ['template cache', call(READ, 'ejs'), call('fs.existsSync', 'ejs')],
  ['template cache', call(READ, 'pug-load', 'pug'), call(READ, 'pug-like')],
  ['Eta instance', call(READ, 'eta'), js('eta')],
  ['noCache', call('fs.existsSync', 'nunjucks'), js('nunjucks')],
  ['Liquid engine', call(READ, 'liquidjs'), js('liquidjs')],
  ['each view once', call('fs.statSync', 'express'), call('fs.statSync', 'unknown', 'express')],
  ['template is compiled', js('handlebars'), stall('JSON.stringify', 'handlebars')],
  ['sync: false', call('fs.writeSync', 'sonic-boom', 'pino'), stall('JSON.stringify', 'pino')],
  ["'file' appender", call('fs.appendFileSync', 'log4js'), call(READ, 'log4js')],
  ['transports.file.sync', call('fs.writeFileSync', 'electron-log'), call('fs.statSync', 'electron-log')],
  ['bcrypt.hash()', stall('bcrypt.encrypt_sync', 'bcrypt', 'unknown'), call(READ, 'node-gyp-build', 'bcrypt')],
  ['native bcrypt', js('bcryptjs'), js('bcrypt')],
  ["forge's", call('crypto.pbkdf2Sync', 'node-forge'), js('node-forge')],
  ['random bytes', call('crypto.randomFillSync', 'nanoid'), call('crypto.randomFillSync', 'unknown')],
  ['one Ajv instance', js('fast-uri', 'ajv'), stall('RegExp.test', 'ajv')],
  ['one Ajv instance', js('ajv'), unseen(js('ajv'))],
  ['serializer', js('fast-json-stringify'), stall('JSON.stringify', 'fast-json-stringify')],
  ['Limit the size', stall('JSON.stringify', 'express'), stall('JSON.stringify', 'unknown', 'express')],
  ['one synchronous step', call(READ, 'xlsx'), stall('require', 'xlsx')],
  ['WorkbookReader', js('saxes', 'exceljs'), call(READ, 'exceljs')],
  ['stream API', js('csv-parse'), js('csv-parse', 'unknown')],
  ['toBufferPromise', call('zlib.deflateRawSync', 'adm-zip'), call(READ, 'adm-zip')],
  ['gzipSync', js('fflate'), js('fflate', 'unknown')],
  ['lean()', { ...js('bson', 'mongoose'), calledPackage: 'mongoose' }, stall('require', 'mongoose')],
  ['getRawMany()', js('typeorm'), call('fs.appendFileSync', 'typeorm')],
  ['raw: true', js('lodash', 'sequelize'), js('lodash')],
  ['fewer rows and columns', stall('JSON.parse', 'pg-types', 'pg'), js('pg', 'typeorm')],
  ['fewer rows and columns', js('@prisma/client'), call(READ, '@prisma/client')],
  ['Log less', stall('JSON.stringify', 'logform', 'winston'), call('fs.writeSync', 'pino')],
  ['query faster', stall('better-sqlite3.Statement.all'), call('fs.existsSync', 'better-sqlite3')],
  ["without 'Sync'", call(READ, 'jsonfile', 'fs-extra'), call(READ, 'fs-extra', 'unknown')],
  ['await glob()', call('fs.readdirSync', 'path-scurry', 'glob'), js('glob')],
  ['await rimraf()', call('fs.readdirSync', 'glob', 'rimraf'), call('fs.rmSync', 'rimraf', 'unknown')],
  ['await execa()', call('child_process.spawnSync', 'execa'), stall('child_process.spawn', 'execa')],
  ['spawn.sync()', call('child_process.spawnSync', 'cross-spawn'), call('fs.openSync', 'cross-spawn')],
  ['esbuild.build()', call('Atomics.wait', 'esbuild'), call(READ, 'esbuild')],
];

test.each(TWINS)('row %#: "%s" goes to its blocker and not to the twin', (text, blocker, twin) => {
  expect(fixFor(blocker)).toContain(text);
  expect(fixFor(twin)).not.toContain(text);
});

test('every text has a row above, and fits in a Sentry tag', () => {
  const given = TWINS.map(([, blocker]) => fixFor(blocker));
  const named = Object.values(texts).filter((value) => typeof value === 'string');
  for (const text of [
    ...named,
    ...texts.NODE_WORK_FIXES.values(),
    ...API_FIXES.map((fix) => fix[1]),
    ...PACKAGE_FIXES.map((fix) => fix[2]),
  ]) {
    expect(given.join('\n')).toContain(text);
    expect(text).toMatch(/^.{1,200}$/);
  }
});

test.each([
  [call(READ, 'unknown'), /^Use an asynchronous function or option of unknown, /],
  [js('inner', 'outer'), /^Give outer less input, cache its result, or move it to a worker thread\./],
  [stall('JSON.parse', 'constructor'), /^Give constructor less input/],
  [stall('require', 'unknown'), /^unknown loads a module on first use\./],
])('a library with no text of its own still gets advice in row %#', (blocker, text) => {
  expect(fixFor(blocker)).toMatch(text);
});

test("a long package name is cut to fit, but markAsBlocking's text is not", () => {
  const long = 'x'.repeat(300);
  for (const blocker of [js(long), call(READ, long), { ...js('a'), calledFunction: `${long}Sync` }])
    expect(fixFor(blocker).length).toBeLessThanOrEqual(200);
  expect(fixFor({ ...call('addon.work'), apiSuggestion: long, isMarked: true })).toBe(long);
});

test('a full pool is never sent to a worker thread, which shares that pool', () => {
  const pools = TWINS.flatMap(([, blocker]) => (blocker.cause === 'pool' ? fixFor(blocker) : []));
  expect(pools.map((text) => /worker/i.test(text))).toEqual([false, false, false, false]);
});

test("only a full pool's fix speaks of the pool's size", () => {
  const ofCatalogue = CATALOGUE.flatMap((group) => Object.values(group.suggestions));
  const others = TWINS.flatMap(([, blocker]) => (blocker.cause === 'pool' ? [] : fixFor(blocker)));
  expect([...ofCatalogue, ...others].filter((text) => /thread pool|THREADPOOL/.test(text))).toEqual([]);
});

test('advice to yield names the module, since the global setImmediate throws without a callback', () => {
  const yielding = TWINS.map(([, blocker]) => fixFor(blocker)).filter((text) => /setImmediate/.test(text));
  expect(new Set(yielding).size).toBe(4);
  for (const text of yielding) expect(text).toContain('await setImmediate() from node:timers/promises');
});

test.each([js(), { ...js(), callbacks: 50 }, { ...js(), short: { isSampled: true } }])(
  "the app's own slow function is told to do less work before anything else, row %#",
  (blocker) => expect(fixFor(blocker)).toMatch(/do less work.*cache.*worker/),
);

test.each([
  ['a library', call(READ, 'unknown')],
  ["a library's Sync function", { ...call(READ, 'unknown'), calledFunction: 'loadSync' }],
  ['a covered package', call(READ, 'xlsx')],
  ['SQLite', { ...call('sqlite.StatementSync.run'), apiSuggestion: SQLITE_CATALOGUE[1].suggestions.run }],
  ['a marked API with no text', { ...call('addon.work'), isMarked: true, apiSuggestion: '' }],
])('%s is sent to a worker thread for a slow call, and never for quick ones', (_, blocker) => {
  expect(fixFor({ ...blocker, durationMs: 300 })).toMatch(/worker/);
  expect(fixFor({ ...blocker, durationMs: 0.05 })).not.toMatch(/worker/);
  expect(fixFor({ ...blocker, durationMs: 300, calls: 6000 })).not.toMatch(/worker/);
});

test('a quick call keeps the text that the app gave to markAsBlocking', () => {
  const marked = {
    ...call('addon.work'),
    isMarked: true,
    apiSuggestion: 'Ask the worker.',
    durationMs: 0.05,
  };
  expect(fixFor(marked)).toBe('Ask the worker.');
});

test.each(['uuid', 'nanoid', 'unknown'])('IDs from %s are never to be cached', (name) => {
  for (const durationMs of [0.05, 300])
    expect(fixFor({ ...call('crypto.randomFillSync', name), durationMs })).not.toMatch(/cache/i);
});

test.each([...LOGGER_PACKAGES])('the logger %s has a fix for its writes', (name) => {
  expect(fixFor(call('fs.writeSync', name))).not.toContain('if it has one');
});

test('the docs name every covered package', () => {
  const page = fs.readFileSync(new URL('../../docs/sentry.md', import.meta.url), 'utf8');
  for (const name of PACKAGE_FIXES.flatMap(([names]) => names.split(' ')))
    expect(page).toContain(`\`${name}\``);
});
