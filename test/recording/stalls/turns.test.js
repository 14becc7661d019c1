// A stall is a function's time in one turn of the event loop, in one callback or in many.
import net from 'node:net';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, exceptionOf } from '../../support/app.js';
import { atEnd } from '../../support/cleanup.js';
import { PRELUDE, sitesOf, start, titleOf } from '../../support/servers.js';

const app = createApp(`${PRELUDE}
  const { pipeline, Readable } = require('stream');
  const rows = Array(1e6).fill('row');
  const numbersOf = ({ url }) => url.split('?').slice(1).map(Number);
  const times = (count, make) => Promise.all(Array.from({ length: count }, make));
  const wrapped = (handler) => (request) => void handler(...numbersOf(request));
  function render(ms) { spin(ms); } // @render
  function other(ms) { spin(ms); } // @other
  function timers(count, ms) {
    const done = times(count, () => new Promise((resolve) => setTimeout(() => resolve(render(ms)), 1)));
    // Or those that were set a millisecond later would fall due in the next turn.
    spin(3);
    return done;
  }
  function recount() {
    for (let step = 0; step < 4; step++) {
      Atomics.wait(...pause(15)); // @reads
      spin(17);
    }
  }
  serve({
    render: wrapped(render),
    other: wrapped(other),
    suppressed: wrapped((ms) => Sentry.withoutBlockingDetection(() => render(ms))),
    fanOut: (request) => timers(...numbersOf(request)),
    async scopes() { for (let count = 0; count < 30; count++) await Sentry.withIsolationScope(async () => render(10)); },
    async immediates() { for (let count = 0; count < 8; count++) render(60), await new Promise(setImmediate); },
    async timeouts() { for (let count = 0; count < 8; count++) render(60), await sleep(0); },
    recount,
    rows: () => new Promise((resolve) => pipeline(Readable.from(rows), require('crypto').createHash('sha1').resume(), resolve)),
    exit: () => process.exit(),
  });
  jobs({ timers: () => timers(80, 11), few: () => timers(30, 8) });`);

const OPTIONS = { stallThresholdMs: 100, cooldownMs: 0, startupWindowMs: 0 };

/** Sends the requests in one write, so that the server reads them in one turn. */
async function burst({ url }, routes) {
  const socket = net.connect(new URL(url).port, '127.0.0.1');
  atEnd(() => socket.destroy());
  socket.write(routes.map((route) => `GET /${route} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
  let answers = '';
  for await (const chunk of socket)
    if ((answers += chunk).split('HTTP/1.1 200').length > routes.length) return;
}

const repeat = (count, ...routes) => Array(count).fill(routes).flat();
let server;
beforeAll(async () => {
  server = await start(app, OPTIONS);
});
const eventsOfBurst = async (routes, target = server) => (await burst(target, routes), target.take());

describe('must report', () => {
  test("a burst of requests, once, with the function's usual fingerprint", async () => {
    const [single] = await server.eventsOf('render?200');
    const [event, ...others] = await eventsOfBurst(repeat(25, 'render?30'));
    expect([event.fingerprint, others]).toEqual([single.fingerprint, []]);
    const { callbacks, duration_ms: durationMs, held_ms: heldMs } = event.contexts.blocking;
    expect(titleOf(event)).toMatch(
      new RegExp(`^render at ${app.at('render')} stalled for .* over ${callbacks} callbacks`),
    );
    expect([
      single.contexts.blocking.callbacks,
      callbacks > 15,
      durationMs > 500,
      heldMs >= durationMs,
    ]).toEqual([1, true, true, true]);
    expect(exceptionOf(event).value).toContain('limit how many run at once');
  });

  test('each function of a mixed burst, and not the wrapper that they share', async () => {
    const events = await eventsOfBurst(repeat(22, 'render?30', 'other?30', 'other?0'));
    expect(sitesOf(events).sort()).toEqual([app.at('render'), app.at('other')].sort());
  });

  test('a smaller burst of long callbacks, from its fifth turn in a minute', async () => {
    const fresh = await start(app, OPTIONS);
    let [events, turns] = [[], 0];
    for (; events.length === 0 && turns < 20; turns++)
      events = await eventsOfBurst(repeat(6, 'render?35'), fresh);
    expect([sitesOf(events), turns >= 5]).toEqual([[app.at('render')], true]);
  });

  test('timers that fall due together', async () => {
    await server.job('timers');
    expect(sitesOf(await server.take())).toEqual([app.at('render')]);
  });

  test('one request that fans out into short callbacks', async () => {
    const events = await server.eventsOf('fanOut?80?3');
    expect([sitesOf(events), events[0].request.url]).toEqual([
      [app.at('render')],
      `${server.url}/fanOut?80?3`,
    ]);
  });

  test('one callback that opens a scope for each message', async () => {
    const events = await server.eventsOf('scopes');
    expect([sitesOf(events), events[0].contexts.blocking.callbacks]).toEqual([[app.at('render')], 1]);
  });

  test("the whole time of a callback that neither its calls nor its code fill, on the calls' issue", async () => {
    const events = await server.eventsOf('recount');
    expect(sitesOf(events)).toEqual(repeat(4, app.at('reads')));
    expect(events[0].contexts.blocking.held_ms).toBeGreaterThan(120);
    expect(exceptionOf(events[0]).value).toContain(', with the loop held for ');
  });

  test("a pipeline from memory to memory, as Node's streams and with a fix that fits", async () => {
    const [event] = await server.eventsOf('rows');
    expect(exceptionOf(event).value).toMatch(
      // A sample can also land in the line that starts the pipeline.
      /(in Node's streams|app\.js:\d+) stalled .*\nFix: A stream that is fed from memory/,
    );
  });

  test('a burst in log mode', async () => {
    const env = { NO_SDK: '1', BLOCKING_DETECTION_STALL_THRESHOLD_MS: '100' };
    const logged = await start(
      app,
      {},
      { env, args: ['--require', 'sentry-blocking-detection/register', 'app.js'] },
    );
    await burst(logged, repeat(25, 'render?30'));
    await expect.poll(() => logged.stderr).toMatch(/render at app\.js:\d+ stalled for .* over \d+ callbacks/);
  });
});

describe('must stay quiet', () => {
  test.each([
    // Node writes all the answers in one callback, so with twice as many that alone can reach the threshold.
    ['a server that is saturated by quick requests', repeat(300, 'render?2')],
    ['a burst that is too small', repeat(25, 'render?10')],
    ['a suppressed burst', repeat(25, 'suppressed?30')],
  ])('%s', async (_, routes) => {
    expect((await eventsOfBurst(routes)).map(titleOf)).toEqual([]);
  });

  test.each(['immediates', 'timeouts'])('work that yields to %s between slices', async (route) => {
    expect((await server.eventsOf(route)).map(titleOf)).toEqual([]);
  });

  test('a few timers that serve no one request', async () => {
    await server.job('few');
    expect((await server.take()).map(titleOf)).toEqual([]);
  });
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
    expect.any(String),
  ]);
});
