// References taken before the tool starts are the bare calls, so both run in one process, in turns.
const fs = require('node:fs');
const bare = { existsSync: fs.existsSync, parse: JSON.parse };
require('./tool.cjs');
const { withoutBlockingDetection } = require('sentry-blocking-detection');

const SMALL_JSON = '{"id":7,"name":"Enamel mug","tags":["kitchen","gift"],"cents":1400}';
const CALLS = 5000;
const TURNS = 300;
const now = performance.now.bind(performance);

const median = (values) => values.sort((a, b) => a - b)[values.length / 2];

function timeOf(loop) {
  const startedAt = performance.now();
  loop();
  return performance.now() - startedAt;
}

function bareExists() {
  for (let call = 0; call < CALLS; call++) bare.existsSync(__filename);
}
function exists() {
  for (let call = 0; call < CALLS; call++) fs.existsSync(__filename);
}
// The least that timing every call can cost.
function timedExists() {
  let totalMs = 0;
  for (let call = 0; call < CALLS; call++) {
    const startedAt = now();
    bare.existsSync(__filename);
    totalMs += now() - startedAt;
  }
  return totalMs;
}
function bareParse() {
  for (let call = 0; call < CALLS; call++) bare.parse(SMALL_JSON);
}
function parse() {
  for (let call = 0; call < CALLS; call++) JSON.parse(SMALL_JSON);
}

const PAIRS = {
  existsSync: [bareExists, exists],
  timed: [bareExists, timedExists],
  suppressed: [bareExists, () => withoutBlockingDetection(exists)],
  parse: [bareParse, parse],
};

require('node:net')
  .createServer()
  .listen(0, '127.0.0.1', async () => {
    const ratios = {};
    for (const [name, [baseline, measured]] of Object.entries(PAIRS)) {
      const turns = [];
      for (let turn = 0; turn < 2 * TURNS; turn++) {
        await new Promise(setImmediate);
        turns.push(timeOf(measured) / timeOf(baseline));
      }
      // In the first half the site is new, and the sampler is still lowering its rate.
      ratios[`${name}AtFirst`] = median(turns.slice(0, TURNS));
      ratios[name] = median(turns.slice(TURNS));
    }
    process.send({ ...ratios, bareMicroseconds: (timeOf(bareExists) / CALLS) * 1000 });
  });
