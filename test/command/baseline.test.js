import fs from 'node:fs';
import path from 'node:path';
import { expect, test, vi } from 'vitest';
import { entryOf, readBaseline, writeBaseline } from '../../src/command/baseline.ts';
import { temporaryFolder } from '../support/app.js';

// Users have committed files like this one. Never edit it: add another for a new format.
const FORMAT_1 = `{
  "version": 1,
  "sites": [
    {
      "file": "src/Zoë.js",
      "api": "fs.statSync",
      "source": "fs.statSync(\\"é\\");",
      "fingerprint": "blocking:call;file:src/Zoë.js;code:0123456789ab#2;"
    },
    {
      "file": "src/work.js",
      "function": "render",
      "source": "return ejs.render(page);",
      "fingerprint": "blocking:call;file:src/work.js;code:13beded7f168#1;"
    },
    {
      "file": "src/work.js",
      "function": "stall",
      "fingerprint": "blocking:stall;file:src/work.js;code:ecd189c4115e#1;"
    }
  ]
}
`;
const ENTRIES = JSON.parse(FORMAT_1).sites;

const seen = (kind, identity, callSite, more) => ({
  fingerprint: `blocking:${kind};file:${callSite.file};${identity};`,
  detection: { kind, callSite: { line: 7, column: 3, ...callSite }, totalMs: 12, ...more },
});

function fileWith(content) {
  const file = path.join(temporaryFolder(), 'b.json');
  fs.writeFileSync(file, content);
  return file;
}

test('format 1 is written sorted, with no time, no line and nothing that varies between runs', () => {
  const sites = [
    seen(
      'stall',
      'code:ecd189c4115e#1',
      { file: 'src/work.js', function: 'stall', sourceLine: 'JSON.parse(text);' },
      { api: 'JSON.parse' },
    ),
    seen(
      'call',
      'code:13beded7f168#1',
      { file: 'src/work.js', function: 'render', sourceLine: 'return ejs.render(page);' },
      { api: 'fs.existsSync', package: 'ejs' },
    ),
    seen(
      'call',
      'code:0123456789ab#2',
      { file: 'src/Zoë.js', sourceLine: 'fs.statSync("é");' },
      { api: 'fs.statSync' },
    ),
  ];
  const file = fileWith('old');
  writeBaseline(file, sites.map(entryOf));
  expect(fs.readFileSync(file, 'utf8')).toBe(FORMAT_1);
  expect(fs.readdirSync(path.dirname(file))).toEqual(['b.json']);
});

test.each([
  ['as written', FORMAT_1],
  ['with CRLF', FORMAT_1.replaceAll('\n', '\r\n')],
  ['with a BOM', `\ufeff${FORMAT_1}`],
  ['as UTF-16', Buffer.from(`\ufeff${FORMAT_1}`, 'utf16le')],
  ['as big-endian UTF-16', Buffer.from(`\ufeff${FORMAT_1}`, 'utf16le').swap16()],
])('format 1 is read %s', (_, content) => {
  expect(readBaseline(fileWith(content))).toEqual(ENTRIES);
});

test.each([
  [FORMAT_1.replace('  "sites', '<<<<<<< HEAD\r\n  "sites'), 'line 3 is a merge-conflict marker.'],
  ['{"version": 2, "other": {}}', 'it has format version 2, and this release reads version 1. Upgrade'],
  [FORMAT_1.slice(0, 90), 'it is not valid JSON'],
  ['', 'it is not valid JSON'],
  ['null', 'it is no baseline'],
  ['{"version": "1", "sites": []}', 'it is no baseline'],
  ['{"version": 1, "sites": [{"fingerprint": "a"}, null]}', 'site 2 has no "fingerprint".'],
])('broken file %# is refused with its name and the cause', (content, cause) => {
  const file = fileWith(content);
  expect(() => readBaseline(file)).toThrow(`Cannot read the baseline ${file}: ${cause}`);
});

test('a missing file is no baseline, and a folder is an error', () => {
  const folder = temporaryFolder();
  expect(readBaseline(path.join(folder, 'none.json'))).toBeUndefined();
  expect(() => readBaseline(folder)).toThrow('EISDIR');
});

test('a write that fails halfway leaves the old file whole', () => {
  const file = fileWith(FORMAT_1);
  const { writeFileSync } = fs;
  const fullDisk = vi.spyOn(fs, 'writeFileSync').mockImplementation((target, text) => {
    writeFileSync(target, text.slice(0, 5));
    throw new Error('ENOSPC');
  });
  expect(() => writeBaseline(file, [])).toThrow(`Cannot write ${file}: ENOSPC`);
  fullDisk.mockRestore();
  expect([fs.readFileSync(file, 'utf8'), fs.readdirSync(path.dirname(file))]).toEqual([FORMAT_1, ['b.json']]);
});
