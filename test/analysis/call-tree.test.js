import { expect, test } from 'vitest';
import { CallTree } from '../../src/analysis/call-tree.ts';

/** `stack` is innermost first. */
const seen = (count, stack, ownMs = 5, api) => Array.from({ length: count }, () => ({ stack, ownMs, api }));

function treeOf(...groups) {
  const tree = new CallTree((name) => name);
  for (const sample of groups.flat()) tree.add(sample, sample.stack.split(' '));
  return tree;
}

test('a function has one node, whoever calls it, and counts once in a sample', () => {
  const tree = treeOf(seen(2, 'parse load main'), seen(1, 'parse parse main'), seen(4, 'load main'));
  const outline = (nodes) => nodes.map(({ frame, totalMs, selfMs }) => [frame, totalMs, selfMs]);
  expect(outline(tree.innermostFirst())).toEqual([
    ['parse', 15, 15],
    ['load', 30, 20],
    ['main', 35, 0],
  ]);
  expect(tree.bySelfTime().map(({ frame }) => frame)).toEqual(['load', 'parse']);
});

// prettier-ignore
test.each([
  ['a function that has all the time', [seen(3, 'leaf main')], 'leaf'],
  ['a helper with most of it', [seen(34, 'a main'), seen(6, 'b main')], 'a'],
  ['helpers that share it', [seen(28, 'a main'), seen(12, 'b main')], 'main'],
  ['a helper with one long, delayed sample', [seen(1, 'a main', 400), seen(15, 'a main'), seen(15, 'b main')], 'main'],
  ['a helper in most of a few samples', [seen(7, 'a main'), seen(1, 'b main')], 'main'],
  ['a helper whose time is known to be in a built-in', [seen(1, 'a main', 400, 'JSON.parse'), seen(5, 'b main')], 'a'],
  ['a function that calls itself', [seen(20, 'a a a a main'), seen(20, 'b main')], 'main'],
])('the dominant function, given %s', (_, groups, frame) => {
  expect(treeOf(...groups).dominant()).toMatchObject({ node: { frame }, hasMost: true });
});

test('with no function in most samples, the longest is a guess', () => {
  const dominant = treeOf(seen(20, 'a'), seen(15, 'b')).dominant();
  expect(dominant).toMatchObject({ node: { frame: 'a' }, hasMost: false });
});

// prettier-ignore
test.each([
  ['the innermost with over half', [seen(76, 'a save'), seen(3, 'save'), seen(21, 'b')], 'a'],
  ['its caller, where it has under half', [seen(45, 'a save'), seen(30, 'save'), seen(25, 'b')], 'save'],
  ['its caller, where that has 80% of a few samples', [seen(6, 'a save'), seen(2, 'save'), seen(1, 'b')], 'save'],
])('the guess is %s', (_, groups, frame) => {
  expect(treeOf(...groups).dominant()).toMatchObject({ node: { frame }, hasMost: false });
});
