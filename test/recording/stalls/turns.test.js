// Real turns with many callbacks. The rules for them are replayed in test/analysis/bursts.test.js.
import { beforeAll, expect, test } from 'vitest';
import { createApp } from '../../support/app.js';
import { sendInOneWrite } from '../../support/requests.js';
import { PRELUDE, repeatUntilReported, sitesOf, start } from '../../support/servers.js';

const app = createApp(`${PRELUDE}
  function render(ms) { spin(ms); } // @render
  serve({
    render: ({ url }) => render(Number(url.split('?')[1])),
    fanOut() {
      const done = Array.from({ length: 80 }, () => new Promise((resolve) => setTimeout(() => resolve(render(3)), 1)));
      // Or those that were set a millisecond later would fall due in the next turn.
      spin(3);
      return Promise.all(done);
    },
    async immediates() { for (let count = 0; count < 4; count++) render(60), await new Promise(setImmediate); },
    async timeouts() { for (let count = 0; count < 4; count++) render(60), await sleep(0); },
  });`);

let server;
beforeAll(async () => {
  server = await start(app, { stallThresholdMs: 100, cooldownMs: 0 });
});

test('requests that are read together are one stall of many callbacks', async () => {
  await sendInOneWrite(server, Array(25).fill('render?30'));
  const events = await server.take();
  expect(sitesOf(events)).toEqual([app.at('render')]);
  expect(events[0].contexts.blocking.callbacks).toBeGreaterThan(15);
});

test("one request's timers that fall due together are that request's stall", async () => {
  const events = await server.eventsOf('fanOut');
  expect([sitesOf(events), events[0].request.url]).toEqual([[app.at('render')], `${server.url}/fanOut`]);
});

test.each(['immediates', 'timeouts'])('work that yields to %s runs in separate turns', async (route) => {
  expect(await server.eventsOf(route)).toEqual([]);
});

test('with the default options, a stall of 120 ms is seen often enough to be reported when it repeats', async () => {
  const { events, requests } = await repeatUntilReported(await start(app), 'render?120');
  expect(sitesOf(events)).toEqual([app.at('render')]);
  expect(requests).toBeGreaterThanOrEqual(5);
});

test("a burst in a worker thread is reported as that thread's", async () => {
  const threads = createApp(`
    const { init, spin, watchdog } = require('harness');
    const { isMainThread, Worker } = require('worker_threads');
    let isReported = false;
    init({ stallThresholdMs: 100, workerThreads: true, allow: { startup: false }, onDetection: ({ callbacks }) => (isReported ||= callbacks > 1) });
    function render() { spin(20); } // @render
    function again() {
      if (isReported) return;
      for (let count = 0; count < 40; count++) setTimeout(render, 1);
      setTimeout(() => setTimeout(again, 300), 1);
    }
    if (isMainThread) watchdog().then(() => new Worker(__filename));
    else setTimeout(again, 100);`);
  const [event] = (await threads.run()).events.filter(({ contexts }) => contexts.blocking.callbacks > 1);
  expect([sitesOf([event]), event.tags['blocking.thread']]).toEqual([
    [threads.at('render')],
    expect.stringMatching(/^\d+$/),
  ]);
});
