import fs from 'node:fs';
import { SourceMap } from 'node:module';
import { transformSync } from 'esbuild';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromBase64, fromPercents, openFile } from '../../src/source/bytes.ts';
import { textOfString } from '../../src/source/json-spans.ts';
import { parseSourceMap } from '../../src/source/source-map.ts';
import { positionAt, SourceText } from '../../src/source/source-text.ts';
import { runAtOnce } from '../../src/util/task.ts';
import { ROOT, temporaryFolder } from '../support/app.js';

const source = fs.readFileSync(`${ROOT}/node_modules/node-forge/lib/x509.js`, 'utf8');

function bytesOf(content) {
  const file = `${temporaryFolder()}/file`;
  fs.writeFileSync(file, content);
  return runAtOnce(openFile(file));
}

const parse = (map) => runAtOnce(parseSourceMap(bytesOf(JSON.stringify(map, null, 1))));

test.each([true, false])("finds what Node's own decoder finds (minified: %s)", (minify) => {
  const { code, map } = transformSync(source, { minify, sourcemap: true, sourcefile: 'x509.js' });
  const ours = parse(JSON.parse(map));
  const nodes = new SourceMap(JSON.parse(map));
  const calls = code
    .split('\n')
    .flatMap((text, line) => [...text.matchAll(/\w\(/g)].map(({ index }) => [line, index]));
  const compared = fc
    .sample(fc.constantFrom(...calls), { seed: 1, numRuns: 300 })
    .filter(([line, column]) => {
      const expected = nodes.findEntry(line, column);
      if (expected.generatedLine !== line) return false;
      const position = {
        file: 'x509.js',
        line: expected.originalLine + 1,
        column: expected.originalColumn + 1,
      };
      expect(runAtOnce(ours.find(line + 1, column + 1))).toMatchObject(position);
      return true;
    });
  expect(compared.length).toBeGreaterThan(200);
});

test("across lines, finds the position and name that Node's own decoder finds anywhere", () => {
  const { code, map } = transformSync(source, {
    minifyIdentifiers: true,
    sourcemap: true,
    sourcefile: 'x509.js',
  });
  const [ours, nodes] = [parse(JSON.parse(map)), new SourceMap(JSON.parse(map))];
  const property = fc.property(fc.nat(code.split('\n').length - 2), fc.nat(40), (line, column) => {
    const expected = nodes.findEntry(line, column);
    const found = runAtOnce(ours.find(line + 1, column + 1, { acrossLines: true }));
    expect([found.line - 1, found.column - 1, runAtOnce(found.name())]).toEqual([
      expected.originalLine,
      expected.originalColumn,
      expected.name,
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

function vlq(number) {
  const digits = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
  let text = '';
  for (let rest = Math.abs(number) * 2 + (number < 0 ? 1 : 0); !text || rest > 0; rest >>= 5)
    text += digits[(rest & 31) + (rest > 31 ? 32 : 0)];
  return text;
}

/** A map whose second line has a segment at each of the columns. The nth leads to line n. */
const mapOfColumns = (columns) => ({
  sources: ['a.js'],
  mappings: `AAAA;${columns.map((column, index) => `${vlq(column - (columns[index - 1] ?? 0))}ACA`)};`,
});

test('finds the nearest segment of a line in any order, and none before the first', () => {
  const sorted = Array.from({ length: 9000 }, (_, index) => 10 + index * 3);
  const shuffled = fc.sample(fc.shuffledSubarray(sorted, { minLength: sorted.length }), { seed: 1 })[0];
  for (const columns of [sorted, sorted.toReversed(), shuffled]) {
    const map = parse(mapOfColumns(columns));
    const property = fc.property(fc.constantFrom(...sorted), fc.nat(2), (column, past) => {
      expect(runAtOnce(map.find(2, column + past + 1)).line).toBe(columns.indexOf(column) + 2);
    });
    fc.assert(property, { seed: 1 });
    expect([runAtOnce(map.find(2, 10)), runAtOnce(map.find(3, 50))]).toEqual([undefined, undefined]);
  }
});

test('of segments at one column, takes the last', () => {
  expect(runAtOnce(parse(mapOfColumns(Array(5000).fill(4))).find(2, 5)).line).toBe(5001);
});

test('decodes a long line in many steps, and only once', () => {
  const map = parse({ sources: ['a.js'], mappings: `AAAA${',CACA'.repeat(200_000)}` });
  const stepsToFind = (column) => {
    let steps = 0;
    const task = map.find(1, column);
    runAtOnce({ next: (input) => (steps++, task.next(input)) });
    return steps;
  };
  expect(stepsToFind(5)).toBeGreaterThan(100);
  expect(stepsToFind(150_000)).toBeLessThan(5);
});

test('reads any range of percent-encoded text, wherever its escapes fall', () => {
  const property = fc.property(fc.nat(8), fc.nat(70_000), fc.nat(40_000), (shift, start, length) => {
    const text = 'a'.repeat(shift) + 'é{%"😀b'.repeat(7000);
    const bytes = runAtOnce(fromPercents(bytesOf(encodeURIComponent(text))));
    const expected = Buffer.from(text);
    expect(bytes.length).toBe(expected.length);
    const range = runAtOnce(bytes.read(start, start + length));
    expect(range.equals(expected.subarray(start, start + length))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test('reads the sections of an index map', () => {
  const section = (line, column, name) => ({
    offset: { line, column },
    map: { sourceRoot: 'src', sources: [name], sourcesContent: [name], mappings: 'AAAA,IACA' },
  });
  const map = parse({ version: 3, sections: [section(1, 0, 'a.js'), section(1, 20, 'b.js')] });
  expect(runAtOnce(map.find(1, 1))).toBeUndefined();
  expect(runAtOnce(map.find(2, 5))).toMatchObject({ file: 'src/a.js', line: 2 });
  const found = runAtOnce(map.find(2, 22));
  expect(found).toMatchObject({ file: 'src/b.js', line: 1 });
  expect(runAtOnce(found.text()).slice(0, 9)).toBe('b.js');
});

test('cuts an embedded source into pieces without breaking escapes or characters', () => {
  const property = fc.property(
    fc.string({ unit: fc.constantFrom('\\', '"', '\n', '\u0001', 'é', '😀', 'a'), minLength: 1 }),
    (text) => {
      const long = `${text}1234567`.repeat(9000);
      expect(runAtOnce(textOfString(bytesOf(JSON.stringify(long)))).slice(0, Infinity) === long).toBe(true);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('reads any range of base64', () => {
  const property = fc.property(
    fc.uint8Array(),
    fc.nat(20),
    fc.nat(20),
    fc.constantFrom('', '\r'),
    (data, start, length, end) => {
      const bytes = runAtOnce(fromBase64(bytesOf(Buffer.from(data).toString('base64') + end)));
      expect(bytes.length).toBe(data.length);
      if (start < data.length)
        expect([...runAtOnce(bytes.read(start, start + length))]).toEqual([
          ...data.slice(start, start + length),
        ]);
    },
  );
  fc.assert(property, { seed: 1 });
});

test('finds the line and column of a character, across pieces and wide characters', () => {
  const text = 'é😀 a\r\nb\n\nc\u2028d\re'.repeat(9000);
  const bytes = bytesOf(text);
  const property = fc.property(fc.nat(text.length - 1), (offset) => {
    const lines = text.slice(0, offset + 1).split(/\r\n|[\r\n\u2028]/);
    // No frame points at a line break.
    fc.pre(lines.at(-1) !== '');
    expect(runAtOnce(positionAt(bytes, offset))).toEqual({
      line: lines.length,
      column: lines.at(-1).length,
    });
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
  expect(runAtOnce(positionAt(bytes, text.length))).toBeUndefined();
});

test('counts a CRLF that falls between two pieces once', () => {
  const text = new SourceText();
  ['a\r', '\nb\r\n', 'c'].forEach((piece) => text.append(piece));
  expect([2, 3].map((line) => text.slice(text.offsetOf(line, 1), text.offsetOf(line, 1) + 1))).toEqual([
    'b',
    'c',
  ]);
  expect(text.offsetOf(4, 1)).toBeUndefined();
});
