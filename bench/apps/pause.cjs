// The longest gap between turns of the event loop while a call and a stall in a 20 MB bundle are reported.
const { Sentry } = require('./tool.cjs');
const bundle = require('./big/bundle.js');

const turn = () => new Promise(setImmediate);

async function longestGapDuring(promise) {
  let isDone = false;
  let longestMs = 0;
  promise.then(() => (isDone = true));
  for (let last = performance.now(); !isDone; last = performance.now()) {
    await turn();
    longestMs = Math.max(longestMs, performance.now() - last);
  }
  return longestMs;
}

async function measure() {
  // The SDK does one-time work on its first event, whoever sends it.
  await new Promise((resolve) => setTimeout(resolve, 500));
  const firstErrorMs = await longestGapDuring(
    turn().then(() => (Sentry.captureException(new Error()), Sentry.flush())),
  );
  const callMs = await longestGapDuring(turn().then(() => (bundle.call(), Sentry.flush())));
  bundle.stall();
  const stallMs = await longestGapDuring(Sentry.flush());
  process.send({ listenMs, firstErrorMs, pauseMs: Math.max(callMs, stallMs) });
}

// As a job with a scope of its own, since other work just after `listen` is taken for boot.
const job = () => Sentry.withIsolationScope(measure);
const listensAt = performance.now();
if (process.argv[2] === 'outside') require('node:net').createServer().listen(0, '127.0.0.1', job);
else bundle.listen(job);
const listenMs = performance.now() - listensAt;
