import { expect, test } from 'vitest';
import { Sampler } from '../../src/calls/sampler.ts';

/** Each request makes the calls that `calls` yields, as [site, first argument]. */
function simulate(requests, calls, callMs = 0.002) {
  const sampler = new Sampler();
  const result = { counts: {}, stacks: 0 };
  let at = 0;
  for (let request = 1; request <= requests; request++) {
    for (const [site, argument] of calls(request)) {
      const weight = sampler.weigh((at += callMs), request, argument);
      result.counts[site] = (result.counts[site] ?? 0) + weight;
      result.stacks += weight > 0;
    }
  }
  return result;
}

const hot = (length) => Array.from({ length }, () => ['hot', '/a/hot.txt']);
const errorOf = (estimate, truth) => Math.abs(estimate / truth - 1);

test('a quiet API is never sampled', () => {
  expect(simulate(5000, () => hot(1), 25).stacks).toBe(5000);
});

test.each([300, 1000, 30_000, 2_000_000])('the count of %i calls is within a tenth', (calls) => {
  expect(errorOf(simulate(1, () => hot(calls)).counts.hot, calls)).toBeLessThan(0.1);
});

test('a hot loop takes few stacks', () => {
  expect(simulate(1, () => hot(2_000_000)).stacks).toBeLessThan(2_000_000 / 300);
});

test.each([
  ['before it', () => [['cheap', '/a/hot.txt'], ...hot(5000)]],
  ['after it', () => [...hot(5000), ['cheap', '/a/hot.txt']]],
  ['inside it, with its own path', () => [...hot(2500), ['cheap', '/a/settings.json'], ...hot(2500)]],
])('a hot loop does not hide a site that runs once a request %s', (_, calls) => {
  expect(errorOf(simulate(50, calls).counts.cheap, 50)).toBeLessThan(0.1);
});

test('soon after a burst, a trickle is counted call by call', () => {
  const sampler = new Sampler();
  for (let call = 0; call < 1e6; call++) sampler.weigh(call / 1000, 1, 'a');
  const weights = Array.from({ length: 30 }, (_, call) => sampler.weigh(1000 + call * 100, 1, 'a'));
  expect(weights.slice(11)).toEqual(Array(19).fill(1));
});

test('two sites that take turns are both counted within a tenth', () => {
  const { counts } = simulate(1, () => Array.from({ length: 1e6 }, (_, index) => [index % 2, 'same']));
  expect(Math.max(errorOf(counts[0], 5e5), errorOf(counts[1], 5e5))).toBeLessThan(0.1);
});
