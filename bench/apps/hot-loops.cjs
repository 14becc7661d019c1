// References taken before the tool starts are the bare calls, so both run in one process, in turns.
const fs = require('node:fs');
// They stay on their objects, since finding a method of `fs` is a twentieth of the cost of `existsSync`.
fs.bareExistsSync = fs.existsSync;
JSON.bareParse = JSON.parse;
Buffer.prototype.bareToString = Buffer.prototype.toString;
Buffer.bareConcat = Buffer.concat;

/** Loads the driver afresh. It keeps the addon's functions that it finds as it loads. */
function prepareRead() {
  for (const file of Object.keys(require.cache)) if (file.includes('libsql')) delete require.cache[file];
  const database = new (require('libsql'))(':memory:');
  database.exec(
    "create table products (id integer primary key, name); insert into products values (7, 'Mug')",
  );
  return database.prepare('select * from products where id = ?');
}
const bareRead = prepareRead();
require('./tool.cjs');
const read = prepareRead();
const { withoutBlockingDetection } = require('sentry-blocking-detection');

const SMALL_JSON = '{"id":7,"name":"Enamel mug","tags":["kitchen","gift"],"cents":1400}';
const CALLS = 5000;
const BYTES = Buffer.from(SMALL_JSON);
const FIRST_TURNS = 80;
const TURNS = 300;
// Each is long enough to have its share of the work that is done only now and then.
const GROUPS = 10;
const now = performance.now.bind(performance);

const median = (values) => values.sort((a, b) => a - b)[values.length / 2];

function timeOf(loop) {
  const startedAt = performance.now();
  loop();
  return performance.now() - startedAt;
}

async function ratioOver(turns, measured, baseline) {
  let [measuredMs, baselineMs] = [0, 0];
  for (let turn = 0; turn < turns; turn++) {
    await new Promise(setImmediate);
    measuredMs += timeOf(measured);
    baselineMs += timeOf(baseline);
  }
  return measuredMs / baselineMs;
}

function bareExists() {
  for (let call = 0; call < CALLS; call++) fs.bareExistsSync(__filename);
}
function exists() {
  for (let call = 0; call < CALLS; call++) fs.existsSync(__filename);
}
// The least that timing every call can cost.
function timedExists() {
  let totalMs = 0;
  for (let call = 0; call < CALLS; call++) {
    const startedAt = now();
    fs.bareExistsSync(__filename);
    totalMs += now() - startedAt;
  }
  return totalMs;
}
function bareParse() {
  for (let call = 0; call < CALLS; call++) JSON.bareParse(SMALL_JSON);
}
function parse() {
  for (let call = 0; call < CALLS; call++) JSON.parse(SMALL_JSON);
}
function bareDecode() {
  for (let call = 0; call < CALLS; call++) BYTES.bareToString();
}
function decode() {
  for (let call = 0; call < CALLS; call++) BYTES.toString();
}
function bareConcat() {
  for (let call = 0; call < CALLS; call++) Buffer.bareConcat([BYTES, BYTES]);
}
function concat() {
  for (let call = 0; call < CALLS; call++) Buffer.concat([BYTES, BYTES]);
}
function bareQuery() {
  for (let call = 0; call < CALLS / 10; call++) bareRead.get(7);
}
function query() {
  for (let call = 0; call < CALLS / 10; call++) read.get(7);
}

const PAIRS = {
  existsSync: [bareExists, exists],
  timed: [bareExists, timedExists],
  suppressed: [bareExists, () => withoutBlockingDetection(exists)],
  parse: [bareParse, parse],
  decode: [bareDecode, decode],
  concat: [bareConcat, concat],
  query: [bareQuery, query],
};

// As a job with a scope of its own. Otherwise it would be taken for boot, which costs less.
require('@sentry/node').withIsolationScope(async () => {
  const ratios = {};
  for (const [name, [baseline, measured]] of Object.entries(PAIRS)) {
    // At first the site is new, and V8 has not optimised the wrapper.
    ratios[`${name}AtFirst`] = await ratioOver(FIRST_TURNS, measured, baseline);
    const groups = [];
    while (groups.length < GROUPS) groups.push(await ratioOver(TURNS / GROUPS, measured, baseline));
    ratios[name] = median(groups);
  }
  process.send({ ...ratios, bareMicroseconds: (timeOf(bareExists) / CALLS) * 1000 });
});
