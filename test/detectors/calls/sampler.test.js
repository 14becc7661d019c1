import { expect, test } from 'vitest';
import { MAX_PLACES, Sampler } from '../../../src/detectors/calls/sampling/sampler.ts';

/** Drives a sampler as the interceptor does, on a clock of its own. */
class Simulation {
  counts = {};
  foundIn = {};
  reports = 0;
  looks = 0;
  isFull = false;
  at = 0;
  requests = 0;
  #site;
  #sampler = new Sampler(
    () => (this.looks++, [{ file: this.#site, line: 1, column: 1 }]),
    () => (this.isFull = true),
  );

  /** Each request makes the calls that `calls` gives, as [site, first argument, callback]. */
  run(requests, calls, callMs = 0.002) {
    for (const end = this.requests + requests; this.requests < end;) {
      const request = ++this.requests;
      for (const [site, argument, callback = 0] of calls(request)) {
        this.#site = site;
        const call = [(this.at += callMs), request * 10 + callback, argument];
        const weight = this.#sampler.passesOver(...call) ? 0 : this.#sampler.weigh(...call);
        if (weight === 0) continue;
        this.counts[site] = (this.counts[site] ?? 0) + weight;
        if (site === 'loader' || !this.foundIn[site]) this.#sampler.refund();
        this.foundIn[site] ??= request;
        this.reports++;
      }
    }
    return this;
  }
}

const simulate = (...args) => new Simulation().run(...args);
const HOT = ['hot', '/a/hot.txt'];
const CHEAP = ['cheap', '/a/hot.txt'];
const hot = (length) => Array(length).fill(HOT);
const varied = (length) => Array.from({ length }, (_, index) => ['hot', 'a'.repeat(index % 7)]);
const errorOf = (estimate, truth) => Math.abs(estimate / truth - 1);

test('a quiet API is never sampled, even in one endless callback', () => {
  expect(simulate(5000, () => hot(1), 25).reports).toBe(5000);
  expect(simulate(1, () => hot(5000), 25).reports).toBe(5000);
});

test.each([
  [1, 300],
  [1, 1000],
  [1, 30_000],
  [1, 2_000_000],
  [50_000, 1],
  [3000, 150],
  [300, 5000],
])('the count of %i requests of %i calls is within a tenth', (requests, calls) => {
  expect(errorOf(simulate(requests, () => hot(calls)).counts.hot, requests * calls)).toBeLessThan(0.1);
});

test('a known hot loop takes few stacks', () => {
  const simulation = simulate(300, () => hot(5000));
  const { looks, reports } = simulation;
  simulation.run(300, () => hot(5000));
  expect(simulation.looks - looks).toBeLessThan(1_500_000 / 1000);
  expect(simulation.reports - reports).toBeLessThan(1_500_000 / 20_000);
});

test('a very long loop takes few stacks from its second time on', () => {
  const simulation = simulate(1, () => hot(200_000));
  const { looks } = simulation;
  expect(simulation.run(5, () => hot(200_000)).looks - looks).toBeLessThan(1_000_000 / 1000);
});

test.each([
  ['before it', () => [CHEAP, ...hot(5000)]],
  ['after it', () => [...hot(5000), CHEAP]],
  ['inside it, with its own path', () => [...hot(2500), ['cheap', '/a/settings.json'], ...hot(2500)]],
  ['inside it, with the same path', () => [...hot(2500), CHEAP, ...hot(2500)]],
  ['inside it, among changing paths', () => [...varied(2500), CHEAP, ...varied(2500)]],
])('a site that runs once a request is counted within a tenth beside a hot loop, %s', (_, calls) => {
  const all = calls();
  expect(errorOf(simulate(400, () => all).counts.cheap, 400)).toBeLessThan(0.1);
});

test('wherever in a loop a site is, it is found within a sixtieth as many requests', () => {
  for (const position of [100, 101, 199, 200, 399, 400, 401, 1599, 1600, 2500, 3199, 3200, 7777, 20_000]) {
    const all = [...hot(position - 1), CHEAP, ...hot(500)];
    expect(simulate(Math.ceil(position / 60), () => all).foundIn, String(position)).toHaveProperty('cheap');
  }
});

test("a site in one of a request's two loops is found", () => {
  const all = [...hot(800), CHEAP, ...hot(800), ...Array(1000).fill([...HOT, 1])];
  expect(simulate(30, () => all).foundIn).toHaveProperty('cheap');
});

test('a site whose place in the loop changes is found', () => {
  const calls = (request) => [...varied(1000 + ((request * 7919) % 500)), CHEAP, ...varied(100)];
  expect(simulate(100, calls).foundIn).toHaveProperty('cheap');
});

test('a site that joins an old loop is found within 4,000 requests', () => {
  const [before, after] = [hot(1000), [...hot(600), CHEAP, ...hot(399)]];
  const simulation = simulate(2000, () => before);
  expect(simulation.run(4000, () => after).foundIn).toHaveProperty('cheap');
});

test("a new loop is swept closely, however old the API's others are", () => {
  const other = Array(800).fill(['other', HOT[1]]);
  const [before, after] = [hot(1000), [...other, CHEAP, ...other]];
  expect(simulate(2000, () => before).run(15, () => after).foundIn).toHaveProperty('cheap');
});

test("the loader's reads are no loop: none is looked at twice, and none hides the app's", () => {
  const reads = Array(1000).fill(['loader', HOT[1]]);
  const { looks, counts } = simulate(5, () => [...reads, CHEAP, ...reads]);
  expect([looks, counts.cheap]).toEqual([0, 5]);
});

test('a site that ran once in a loop is counted once', () => {
  const once = Array.from({ length: 100 }, (_, index) => [index, HOT[1]]);
  const simulation = simulate(1, () => [...hot(2000), ...once, ...hot(2000)]);
  const counts = Object.entries(simulation.counts).filter(([site]) => site !== 'hot');
  expect(new Set(counts.map(([, count]) => count))).toEqual(new Set([1]));
});

test('soon after a burst, a trickle is counted call by call', () => {
  const simulation = simulate(1, () => hot(1e6), 0.001).run(11, () => hot(1), 100);
  const { reports, counts } = structuredClone({ ...simulation });
  simulation.run(20, () => hot(1), 100);
  expect([simulation.reports - reports, simulation.counts.hot - counts.hot]).toEqual([20, 20]);
});

test.each([2, 5, 23])('%i sites that take turns are each counted within a tenth', (sites) => {
  const all = Array.from({ length: 100 * sites }, (_, index) => [index % sites, 'same']);
  const { counts } = simulate(2000, () => all, 0.05);
  expect(Math.max(...Object.values(counts).map((count) => errorOf(count, 200_000)))).toBeLessThan(0.1);
});

test('two sites that take turns in one long callback are both counted within a tenth', () => {
  const { counts } = simulate(1, () => Array.from({ length: 1e6 }, (_, index) => [index % 2, 'same']));
  expect(Math.max(errorOf(counts[0], 5e5), errorOf(counts[1], 5e5))).toBeLessThan(0.1);
});

test.each([
  [MAX_PLACES, false],
  [MAX_PLACES * 3, true],
])('with %i places the table is full: %s, and the total is within a tenth', (places, isFull) => {
  const all = Array.from({ length: places }, (_, index) => [index, 'same']);
  const simulation = simulate(500, () => all, 0.05);
  const total = Object.values(simulation.counts).reduce((sum, count) => sum + count);
  expect([simulation.isFull, errorOf(total, places * 500) < 0.1]).toEqual([isFull, true]);
});
