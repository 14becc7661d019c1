// Each workload takes a few milliseconds, and gives the same result every time.
// The modules are kept whole, since a function that is taken from one before `init` has no wrapper.
const childProcess = require('node:child_process');
const fs = require('node:fs');

const LINE = `${'GET /shop/items?page=3 from a browser, answered from the cache in a short time. '.repeat(3)}status=200`;
const TEXT = 'Invoice 17 of 2024-03-09 was paid by ann@example.com after a reminder, in full. '.repeat(200);
const WIDE_TEXT = TEXT.replaceAll('paid', 'bezahlt ✓ 😀');
const ROWS = Array.from({ length: 2000 }, (_, id) => ({ id: (id * 7919) % 2003, text: `row-${id}` }));

// (func (export "sum") (param $n i32) (result i32) (local $total i32)): a loop that adds n, n - 1, … 1.
const SUM_LOOP = [1, 1, 127, 3, 64, 32, 1, 32, 0, 106, 33, 1, 32, 0, 65, 1, 107, 34, 0, 13, 0, 11, 32, 1, 11];
const { sum } = new WebAssembly.Instance(
  new WebAssembly.Module(
    Uint8Array.from([
      ...[0, 97, 115, 109, 1, 0, 0, 0],
      ...[1, 6, 1, 96, 1, 127, 1, 127],
      ...[3, 2, 1, 0],
      ...[7, 7, 1, 3, 115, 117, 109, 0, 0],
      ...[10, SUM_LOOP.length + 2, 1, SUM_LOOP.length, ...SUM_LOOP],
    ]),
  ),
).exports;

/** The app's hooks add to it, which moves its elements. An optimised loop that holds it must not notice. */
const counts = (exports.counts = new Array(8).fill(0));

function histogram(into, steps) {
  for (let step = 0; step < steps; step++) into[step & 7]++;
}

function overflow() {
  try {
    (function deeper() {
      deeper();
    })();
  } catch (error) {
    return error.name;
  }
}

const double = async (value) => value * 2;

exports.workloads = {
  'a quick regex on many lines'() {
    let found = 0;
    for (let line = 0; line < 2000; line++) if (/status=(\d+)/.test(LINE)) found += Number(RegExp.$1);
    return found;
  },
  'a global replace': () => TEXT.replace(/(\w+)-(\d\d)-(\d\d)/g, '$3/$2/$1'),
  'a replace with a function, on wide text': () =>
    WIDE_TEXT.replace(/(?<name>\p{L}+)@(\w+)/gu, (_, name, host) => `${name[0]}***@${host}`),
  'backtracking, sticky, splitting and new regexes': () => [
    /^(a+)+$/.test(`${'a'.repeat(16)}!`),
    [...TEXT.matchAll(/\S+\s/gy)].length,
    TEXT.split(/(?<=[,.])\s/).length,
    new RegExp(`(\\d+) of (?:${Math.random()})?(\\d+)`, 'd').exec(TEXT).indices,
  ],
  'RegExp.$1 across blocking calls'() {
    /release-(\d+)/.test('release-42');
    fs.existsSync(__filename);
    childProcess.execSync('exit 0');
    // Calls alone make no stall, and so no hang that the program could count.
    for (let round = 0; round < 20; round++) ROWS.toSorted((a, b) => a.id - b.id);
    return RegExp.$1;
  },
  'an optimised loop'() {
    counts.fill(0);
    histogram(counts, 4e6);
    return counts.slice(0, 8);
  },
  'JSON and BigInt': () => [
    JSON.parse(JSON.stringify(ROWS), (key, value) => (key === 'id' ? value + 1 : value)),
    String(7n ** 9000n),
  ],
  sorting: () => [ROWS.toSorted((a, b) => a.id - b.id), ROWS.map(({ text }) => text).sort()],
  'formatting stacks, and overflowing one': () => [
    Array.from({ length: 50 }, () => new Error('some message').stack.split('\n', 2)),
    overflow(),
  ],
  WebAssembly: () => sum(2e6),
  async awaits() {
    let total = 0;
    for (let step = 0; step < 300; step++) total += (await Promise.all([double(step), step]))[0];
    return total;
  },
};
