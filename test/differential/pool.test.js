import { expect, test } from 'vitest';
import { IS_WINDOWS } from '../support/platform.js';
import { compare } from './compare.js';

const APP = `
  const { start, ready } = require('subject');
  const { AsyncLocalStorage } = require('async_hooks');
  const { closeSync, openSync, promises: { open, stat } } = require('fs');
  const pipe = 'pipe' + process.pid;
  require('child_process').execSync('mkfifo ' + pipe);
  start({ startupWindowMs: 0 });
  const storage = new AsyncLocalStorage();
  const hog = () => open(pipe, 'r');
  const server = require('http').createServer(async (request, response) => {
    for (let round = 0; round < 5; round++) {
      const jobs = [hog, hog, hog, hog, () => stat('missing')].map((submit, id) =>
        storage.run(id, () => submit().then((file) => file.close(), ({ code }) => code).then((result) => [storage.getStore(), result])));
      await new Promise((resolve) => setTimeout(resolve, 650));
      const writer = openSync(pipe, 'r+');
      console.log((await Promise.all(jobs)).join(' '));
      closeSync(writer);
    }
    response.end();
  });
  ready().then(() => server.listen(0, '127.0.0.1', () =>
    require('http').get({ host: '127.0.0.1', port: server.address().port, agent: false }, (response) => (response.resume(), server.close()))));`;

test.skipIf(IS_WINDOWS)(
  "a starved pool's jobs keep their results, errors and context, and the process ends by itself",
  async () => {
    const { code, stdout, detected } = await compare(APP);
    expect([code, stdout, detected]).toEqual([0, '0, 1, 2, 3, 4,ENOENT\n'.repeat(5), ['fs.open']]);
  },
);

test("an error in a job keeps its stack, and closing puts the SDK's function back", async () => {
  const { stdout, events } = await compare(`const Sentry = require('subject').start();
    const { acs } = __SENTRY__[__SENTRY__.version];
    const nest = (depth) => (depth === 0 ? new Error('in a job') : [nest(depth - 1)][0]);
    for (const depth of [0, 20]) Sentry.withIsolationScope(() => Sentry.captureException(nest(depth)));
    const original = acs.withIsolationScope;
    acs.withIsolationScope = (run) => (console.log('replaced'), original(run));
    Sentry.withIsolationScope(() => {});
    Sentry.close().then(() => console.log(Object.getOwnPropertyDescriptor(acs, 'withIsolationScope').writable));`);
  expect([stdout, events.length]).toEqual(['replaced\ntrue\n', 2]);
});
