// One function that blocks for as long as a request asks, and keeps its own true total.
const { Sentry } = require('./tool.cjs');
const fs = require('node:fs');
const http = require('node:http');

const counters = fs.openSync('/proc/thread-self/schedstat');
const text = Buffer.alloc(64);
// The package leaves waits for a CPU out of a function's time, so the truth does too.
const waitedMs = () =>
  require('sentry-blocking-detection').withoutBlockingDetection(
    () => text.toString('latin1', 0, fs.readSync(counters, text, 0, 64, 0)).split(' ')[1] / 1e6,
  );
let trueMs = 0;

function block(ms) {
  const [waitedBefore, startedAt] = [waitedMs(), performance.now()];
  while (performance.now() < startedAt + ms);
  trueMs += performance.now() - startedAt - (waitedMs() - waitedBefore);
}

const nextTurn = () => new Promise(setImmediate);
const ROUTES = {
  block,
  afterAwait: (ms) => nextTurn().then(() => block(ms)),
  quick(ms) {
    for (const end = performance.now() + ms; performance.now() < end;);
  },
  async jobs(ms) {
    for (let spentMs = 0; spentMs < 5000; spentMs += ms)
      await nextTurn().then(() => Sentry.withIsolationScope(() => block(ms)));
  },
};

const server = http
  .createServer(async (request, response) => {
    const [, route, ms] = request.url.split('/');
    await ROUTES[route](Number(ms));
    response.end();
  })
  .listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));

process.on('message', async () => process.send({ isClosed: await Sentry.close(), trueMs }));
