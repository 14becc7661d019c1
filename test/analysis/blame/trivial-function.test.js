import { expect, test } from 'vitest';
import { shapeOf } from '../../../src/analysis/blame/trivial-function';

test.each([
  ['trivial', 'function cell(text) { return "<td>" + text; }\nfor (;;) work();'],
  ['trivial', "(n) => String(n).padStart(2, '0');\nwhile (more) work();"],
  ['trivial', 'row => row.id, work());'],
  ['trivial', 'record(row: Row): void {\n  if (row) { this.rows.push(row); }\n}'],
  ['noLoop', 'function hash(text) { return addon.digest(text); }'],
  ['noLoop', '(text) =>\n  text\n    .trim()\n    .normalize();'],
  ['noLoop', 'function run(job) { return table[job](); }'],
  ['noLoop', '(rows) => [...rows];'],
  ['trivial', 'function cell(text) { return `<td>${text}</td>`; }'],
  ['unknown', 'function sum(n) { while (n--); }'],
  ['unknown', 'function sum(n) { if (n) { n++; } do n--; while (n); }'],
  ['unknown', 'function cutShort(n) { return n +'],
  ['unknown', ''],
])('%s: %j', (shape, code) => {
  expect(shapeOf(code)).toBe(shape);
});
