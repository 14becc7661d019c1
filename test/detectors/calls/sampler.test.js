import { expect, test } from 'vitest';
import { Sampler } from '../../../src/detectors/calls/sampler.ts';

const CALL_MS = 0.002;
const STACK_MS = 0.02;

/** A sampler with a clock that only its calls, and `wait`, move. */
function newSampler() {
  const sampler = new Sampler();
  let at = 1000;
  let callbackId = 0;
  return {
    refund: () => sampler.refund(),
    wait: (ms) => (at += ms),
    /** What the sampler gives for each of a new callback's calls. */
    callback(calls) {
      callbackId++;
      return Array.from({ length: calls }, () => sampler.take((at += CALL_MS), CALL_MS, callbackId));
    },
    next: () => sampler.take((at += CALL_MS), CALL_MS, callbackId),
  };
}

const EXACT = { count: 1, totalMs: CALL_MS, inCallback: 1 };
const taken = (samples) => samples.filter(Boolean);
const total = (samples, field) => taken(samples).reduce((sum, sample) => sum + sample[field], 0);

test('a burst of 200 calls is captured whole', () => {
  expect(newSampler().callback(200)).toEqual(Array(200).fill(EXACT));
});

test('calls at a steady, modest rate are captured for ever', () => {
  const sampler = newSampler();
  const samples = Array.from({ length: 2000 }, () => (sampler.wait(10), sampler.callback(4))).flat();
  expect(samples).toEqual(Array(8000).fill(EXACT));
});

test('the stacks of a hot loop take about 1% of its time, and their counts add up to its calls', () => {
  const calls = 2_000_000;
  const samples = taken(newSampler().callback(calls));
  const share = (samples.length * STACK_MS) / (calls * CALL_MS);
  expect(share).toBeGreaterThan(0.005);
  expect(share).toBeLessThan(0.015);
  expect(total(samples, 'count') / calls).toBeCloseTo(1, 2);
  expect(total(samples, 'inCallback')).toBe(total(samples, 'count'));
  expect(total(samples, 'totalMs')).toBeCloseTo(total(samples, 'count') * CALL_MS, 3);
});

test.each([2, 3, 4, 10])('each of %i sites that take turns gets its share of the count', (sites) => {
  const samples = newSampler().callback(2_000_000);
  for (let site = 0; site < sites; site++) {
    const own = samples.filter((_, index) => index % sites === site);
    expect(Math.abs(total(own, 'count') / own.length - 1)).toBeLessThan(0.3);
  }
});

test("a hot loop does not use up the budget of a callback's first call", () => {
  const sampler = newSampler();
  const callbacks = Array.from({ length: 50 }, () => sampler.callback(10_000));
  expect(callbacks.map(([first]) => first)).toEqual(Array(50).fill(EXACT));
  expect(taken(callbacks.at(-1)).length).toBeLessThan(100);
});

test('a flood of callbacks is sampled too, and no sample claims more calls than its callback made', () => {
  const sampler = newSampler();
  const samples = taken(Array.from({ length: 100_000 }, () => sampler.callback(2)).flat());
  expect(samples.length).toBeLessThan(1000);
  expect(total(samples, 'count') / 200_000).toBeCloseTo(1, 1);
  expect(new Set(samples.map(({ inCallback }) => inCallback))).toEqual(new Set([1]));
});

test('after a rest the budget is whole, and what a loop left uncounted goes to no other call', () => {
  const sampler = newSampler();
  sampler.callback(100_000);
  while (sampler.next());
  sampler.wait(2000);
  expect(sampler.callback(200)).toEqual(Array(200).fill(EXACT));
});

test('calls whose samples are refunded are all captured, however many', () => {
  const sampler = newSampler();
  sampler.callback(1);
  const samples = Array.from({ length: 5000 }, () => [sampler.next(), sampler.refund()][0]);
  expect(samples).toEqual(Array(5000).fill(EXACT));
});

test('a refund in a hot loop has the next call captured', () => {
  const sampler = newSampler();
  sampler.callback(100_000);
  while (!sampler.next());
  sampler.refund();
  expect(sampler.next()).toEqual(EXACT);
});
