const { cpuMs, sdkMs, toolMs } = require('./tool.cjs');
const { setTimeout: sleep } = require('node:timers/promises');

// V8 tidies its heaps some eight seconds after start, which is not idle cost.
const SETTLE_MS = 12_000;
const IDLE_MS = 8000;

/** The pool is timed only while a request is in flight. */
function holdRequest() {
  const http = require('node:http');
  const server = http
    .createServer(() => {})
    .listen(0, '127.0.0.1', () => http.get({ host: '127.0.0.1', port: server.address().port }));
}

async function measure() {
  if (process.argv[2] === 'serving') holdRequest();
  await sleep(SETTLE_MS);
  const before = cpuMs();
  await sleep(IDLE_MS);
  const idlePercent = ((cpuMs() - before) / IDLE_MS) * 100;
  globalThis.gc();
  await sleep(200);
  return { idlePercent, rssMb: process.memoryUsage.rss() / 2 ** 20 };
}

if (process.argv[2] === 'startup') process.send({ sdkMs, toolMs });
else measure().then((result) => process.send(result));
