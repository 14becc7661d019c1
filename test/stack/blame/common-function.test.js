import { expect, test } from 'vitest';
import { commonFunction } from '../../../src/stack/blame/common-function.ts';

const seen = (count, stack, weightMs = 5, isInApi = false) =>
  Array(count).fill({ functions: stack.split(' '), weightMs, isInApi });

test.each([
  ['a function that has all the time', [seen(3, 'leaf main')], 'leaf'],
  ['a helper with most of it', [seen(34, 'a main'), seen(6, 'b main')], 'a'],
  ['helpers that share it', [seen(28, 'a main'), seen(12, 'b main')], 'main'],
  [
    'a helper with one long, delayed sample',
    [seen(1, 'a main', 400), seen(15, 'a main'), seen(15, 'b main')],
    'main',
  ],
  ['a helper in most of a few samples', [seen(7, 'a main'), seen(1, 'b main')], 'main'],
  [
    'a helper whose time is known to be in a built-in',
    [seen(1, 'a main', 400, true), seen(5, 'b main')],
    'a',
  ],
  ['a function that calls itself', [seen(20, 'a a a a main'), seen(20, 'b main')], 'main'],
])('%s', (_, groups, key) => {
  expect(commonFunction(groups.flat())).toEqual({ key, isInMost: true });
});

test('with no function in most samples, the longest is a guess', () => {
  expect(commonFunction([...seen(20, 'a'), ...seen(15, 'b')])).toEqual({ key: 'a', isInMost: false });
});
