import { expect, test } from 'vitest';
import { keepingRegExpState } from '../../src/util/regexp-state.ts';

const state = () =>
  ['lastMatch', 'leftContext', 'rightContext', '$1', '$2', '$3'].map((name) => RegExp[name]);

test.each([
  [/(\d+)-(x)?(\w+)/, 'id 12-ab\nrest'],
  [/(?<=(a))b(?=(c))/, 'abc'],
  [/$/, ''],
])('puts back the last match of %s', (pattern, text) => {
  pattern.test(text);
  const before = state();
  keepingRegExpState(() => /(other)/.test('some other text'));
  expect(state()).toEqual(before);
});
