require('./tool.cjs');
const { parentPort } = require('node:worker_threads');

function workerStall() {
  for (const end = Date.now() + 700; Date.now() < end;);
}

parentPort.on('message', () => {});
// In a job of its own, as work outside any request is taken for boot at first.
setTimeout(() => {
  require('@sentry/node').withIsolationScope(workerStall);
  parentPort.postMessage('done');
}, 1000);
