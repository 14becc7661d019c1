// A feature that is off patches nothing.
import { expect, test } from 'vitest';
import { createApp, functionOf } from '../support/app.js';

const PATCHED = `
  const { Worker, isMainThread } = require('worker_threads');
  const read = () => ({ terminate: Worker.prototype.terminate, parse: JSON.parse, script: require('vm').Script.prototype.runInContext, stat: require('fs').statSync });
  const before = read();
  const changed = () => Object.keys(before).filter((name) => before[name] !== read()[name]);
  function start(options) {
    const client = require('harness').init(options).getClient();
    const ofClient = Object.hasOwn(client, 'flush') || client.getEventProcessors().some(({ id }) => id === 'BlockingDetection');
    const { acs } = __SENTRY__[__SENTRY__.version];
    const ofScopes = Object.getOwnPropertyDescriptor(acs, 'withIsolationScope').get;
    return [...changed(), ...(ofClient ? ['client'] : []), ...(ofScopes ? ['scopes'] : [])].join(' ');
  }`;

test.each([
  ['main', '{}', 'parse script stat client scopes'],
  ['main', '{ threadPool: false }', 'parse script stat client'],
  ['main', '{ workerThreads: true }', 'terminate parse script stat client scopes'],
  ['main', '{ stallThresholdMs: false, workerThreads: true }', 'stat client'],
  ['worker', '{}', ''],
  ['worker', '{ workerThreads: true }', 'terminate parse script stat client scopes'],
])('in the %s thread, %s patches "%s"', async (thread, options, patched) => {
  const { stdout } = await createApp(`${PATCHED}
    if (isMainThread === ${thread === 'main'}) console.log(start(${options}));
    else new Worker(__filename);`).run();
  expect(stdout).toBe(`${patched}\n`);
});

test('a worker that alone has workerThreads gets its stalls, and terminate is wrapped from then on', async () => {
  const { stdout, events } = await createApp(`${PATCHED}
    const { sleep, spin, watchdog } = require('harness');
    start({ stallThresholdMs: 100, startupWindowMs: 0, workerThreads: !isMainThread });
    if (isMainThread) watchdog().then(async () => {
      const worker = new Worker(__filename);
      while (!changed().includes('terminate')) await sleep(10);
      worker.postMessage('go');
      console.log('wrapped');
    });
    else require('worker_threads').parentPort.once('message', function stall() { spin(600); });`).run();
  expect([stdout, events.map(functionOf)]).toEqual(['wrapped\n', ['stall']]);
});
