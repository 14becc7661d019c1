import { describe, expect, test } from 'vitest';
import { blocking, createApp, exceptionOf, siteOf } from '../support/app.js';

test('a hundred init and close cycles leave no wrapper, thread, listener or client behind', async () => {
  const app = createApp(`
    const fs = require('fs');
    const { sleep, workers } = require('harness');
    const Sentry = require('sentry-blocking-detection/node');
    const originals = [fs.statSync, JSON.parse];
    const init = () => Sentry.init({ defaultIntegrations: false, integrations: [Sentry.blockingDetectionIntegration()] });
    (async () => {
      const [clients, wrappers] = [[], new Set()];
      for (let cycle = 0; cycle < 100; cycle++) {
        clients.push(new WeakRef(init()));
        wrappers.add(fs.statSync);
        await Sentry.close();
      }
      while (workers.some(({ threadId }) => threadId !== -1)) await sleep(10);
      workers.length = 0;
      await sleep(10);
      gc();
      console.log(JSON.stringify({
        wrappers: wrappers.size,
        isRestored: originals[0] === fs.statSync && originals[1] === JSON.parse,
        listeners: process.listenerCount('exit') + process.listenerCount('beforeExit'),
        keptMany: clients.filter((client) => client.deref()).length > 2,
      }));
      init();
      fs.statSync('.'); // @call
    })();`);
  const { stdout, stderr, events } = await app.run(['--expose-gc', 'app.js']);
  expect(JSON.parse(stdout)).toEqual({ wrappers: 1, isRestored: true, listeners: 0, keptMany: false });
  expect([stderr, events.map(siteOf)]).toEqual(['', [app.at('call')]]);
});

test('ESM and CJS copies, and a second init, share one layer of wrappers and one watchdog', async () => {
  const app = createApp({
    'app.mjs': `
      import fs, { statSync } from 'fs';
      import { createRequire } from 'module';
      import { init, watchdog, workers } from 'harness';
      import * as Sentry from 'sentry-blocking-detection/node';
      init();
      const wrapper = fs.statSync;
      Sentry.init({ integrations: [Sentry.blockingDetectionIntegration()] });
      await watchdog();
      console.log(wrapper === fs.statSync, workers.length);
      statSync('.'); // @call
      Sentry.withoutBlockingDetection(() => statSync('.'));
      createRequire(import.meta.url)('sentry-blocking-detection').withoutBlockingDetection(() => statSync('.'));`,
  });
  const { stdout, events } = await app.run('app.mjs');
  expect([stdout, events.map(siteOf)]).toEqual(['true 1\n', [app.at('call', 'app.mjs')]]);
});

describe('when the ingest endpoint', () => {
  const app = () =>
    createApp(`
      const { init, serve } = require('harness');
      const Sentry = init({ cooldownMs: 0, maxEventsPerHour: Infinity, stallThresholdMs: false });
      const fs = require('fs');
      serve({
        storm() { for (let times = 0; times < 90; times++) fs.existsSync('.'); return 'ok'; },
        later: () => fs.statSync('.'), // @later
        fail: () => Sentry.captureException(new Error('real')),
      }, { hasWatchdog: false });`);

  test.each([
    ['drops connections', (response) => response.destroy()],
    ['answers 500', (response) => response.writeHead(500).end()],
    ['answers 429', (response) => response.writeHead(429, { 'retry-after': '1' }).end()],
  ])('%s, the app is unaffected and reporting resumes', async (_, answer) => {
    const made = app();
    const server = await made.serve();
    const healthy = server.receiver.answer;
    server.receiver.answer = answer;
    expect(await server.get('storm')).toBe('"ok"');
    await server.take();
    server.receiver.answer = healthy;
    await expect
      .poll(async () => (await server.eventsOf('later')).map(siteOf), { interval: 100 })
      .toContain(made.at('later'));
    expect(server.stderr).toBe('');
  });

  test("does not answer, a storm leaves room for the app's errors and is sent later", async () => {
    const server = await app().serve();
    const { receiver } = server;
    const healthy = receiver.answer;
    const unanswered = [];
    receiver.answer = (response) => unanswered.push(response);
    await server.get('storm');
    await expect.poll(() => receiver.events.length).toBe(8);
    await server.get('fail');
    await expect.poll(() => receiver.events.map((event) => exceptionOf(event).value)).toContain('real');
    expect(blocking(receiver.events)).toHaveLength(8);
    receiver.answer = healthy;
    unanswered.forEach(healthy);
    expect(await server.take()).toHaveLength(90);
  });
});

test('a healthy process runs no async storage of ours, which would cost every promise', async () => {
  const app = createApp(`
    const { prototype } = require('async_hooks').AsyncLocalStorage;
    const { run } = prototype;
    let uses = 0;
    prototype.run = function (store, ...rest) { uses += typeof store === 'string'; return run.call(this, store, ...rest); };
    const Sentry = require('harness').init();
    Sentry.captureException(new Error('ordinary'));
    Sentry.flush().then(() => {
      console.log(uses);
      Sentry.withoutBlockingDetection(() => console.log(uses));
    });`);
  expect((await app.run()).stdout).toBe('0\n1\n');
});
