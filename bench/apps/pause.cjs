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

require('node:net')
  .createServer()
  .listen(0, '127.0.0.1', async () => {
    // The SDK does one-time work on its first event, whoever sends it.
    await new Promise((resolve) => setTimeout(resolve, 500));
    const firstErrorMs = await longestGapDuring(
      turn().then(() => (Sentry.captureException(new Error()), Sentry.flush())),
    );
    // V8 indexes a script's lines for the first stack trace that passes through it, whoever takes it.
    if (process.argv[2] === 'after an error') bundle.stackOfError();
    const callMs = await longestGapDuring(turn().then(() => (bundle.call(), Sentry.flush())));
    bundle.stall();
    const stallMs = await longestGapDuring(Sentry.flush());
    process.send({ firstErrorMs, pauseMs: Math.max(callMs, stallMs) });
  });
