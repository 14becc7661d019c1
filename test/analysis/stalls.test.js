import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { createApp, issuesOf, siteOf } from '../support/app.js';
import { PRELUDE, rulesIn, sitesOf, start, titleOf } from '../support/servers.js';

const DEBUG = { sdkOptions: { debug: true } };

/** Repeats the route until it gives events. */
async function repeatUntilReported(server, route, most = 40) {
  for (let requests = 1; requests <= most; requests++) {
    const events = await server.eventsOf(route);
    if (events.length > 0) return { events, requests };
  }
  throw new Error(`No event after ${most} requests to ${route}`);
}

describe('loading a module', () => {
  const loadsFor = (ms) => `require('harness').spin(${ms}); // @load`;
  const app = createApp({
    'quick.js': loadsFor(400),
    'node_modules/slow/index.js': loadsFor(1300),
    'app.js': `${PRELUDE}
      serve({
        quick: () => require('./quick.js'),
        slow: () => require('slow'), // @asked
      });
      jobs({ slow: () => require('slow') });`,
  });

  test('is quiet in a request until it takes a second, and is then charged to the line that asked', async () => {
    const server = await start(app, {}, DEBUG);
    expect(await server.eventsOf('quick')).toEqual([]);
    await expect.poll(() => rulesIn(server.stdout)).toContain('allow.moduleLoading');
    const events = await server.eventsOf('slow');
    expect(sitesOf(events)).toEqual([app.at('asked')]);
    expect(events[0]).toMatchObject({ level: 'error', tags: { 'blocking.api': 'require' } });
  });

  test('is quiet outside a request, however long', async () => {
    const server = await start(app, { startupWindowMs: 0 });
    await server.take();
    await server.job('slow');
    expect(await server.take()).toEqual([]);
  });

  test('is a stall like any other with allow.moduleLoading off', async () => {
    const server = await start(app, { allow: { moduleLoading: false } });
    const stalls = (await server.eventsOf('quick')).filter(({ tags }) => tags['blocking.kind'] === 'stall');
    expect(sitesOf(stalls)).toEqual([app.at('load', 'quick.js')]);
  });
});

describe('a function that holds the loop for less than the stall threshold', () => {
  const app = createApp(`${PRELUDE}
    serve({
      render: function render() { spin(120); }, // @render
      quick: () => spin(30),
    });`);
  const TEN = Array(10).fill('render');

  test('is a stall from its fifth time in a minute, if it takes 80 ms', async () => {
    const server = await start(app, {}, DEBUG);
    const { events, requests } = await repeatUntilReported(server, 'render');
    expect(requests).toBeGreaterThanOrEqual(5);
    expect([sitesOf(events), events[0].level]).toEqual([[app.at('render')], 'error']);
    expect(titleOf(events[0])).toMatch(/^render at .* stalled for \d+ ms, 5 or more times a minute/);
    expect(rulesIn(server.stdout)).toContain('notRepeated');
    expect(await server.eventsOf(...Array(10).fill('quick'))).toEqual([]);
  });

  test.each([
    { repeatedStallMs: false },
    { stallThresholdMs: 1000, repeatedStallMs: 500 },
    { stallThresholdMs: 200 },
  ])('is quiet with %j', async (options) => {
    expect(await (await start(app, options)).eventsOf(...TEN)).toEqual([]);
  });

  test('is reported when both thresholds are given', async () => {
    const server = await start(app, { stallThresholdMs: 1000, repeatedStallMs: 60 });
    expect(sitesOf((await repeatUntilReported(server, 'render')).events)).toEqual([app.at('render')]);
  });
});

describe("the SDK's pause for includeLocalVariables", () => {
  const app = createApp(`const { parse } = JSON;
    // The more scripts there are, the longer V8 takes to enable its debugger.
    globalThis.scripts = Array.from({ length: 50000 }, (_, index) => new (require('vm').Script)('() => ' + index));
    ${PRELUDE}
    const enable = "const session = new (require('inspector').Session)(); session.connectToMainThread(); session.post('Debugger.enable'); setInterval(() => {}, 1000);";
    // \`parse\` was taken before init, so a sample waits for it and cannot name it, just as with the pause.
    serve({ native: () => parse('[' + '{"id":1,"name":"row"},'.repeat(2e6) + '0]').length });
    // In a second init, so that the watchdog is running by then.
    jobs({
      sdk: () => init(options, { debug: true, includeLocalVariables: true }),
      app: () => new (require('worker_threads').Worker)(enable, { eval: true }),
    });`);
  const OPTIONS = { stallThresholdMs: 50, startupWindowMs: 0 };

  test('is quiet, and the next stall that looks like it is not', async () => {
    const server = await start(app, OPTIONS);
    await server.take();
    await server.job('sdk');
    await expect.poll(() => rulesIn(server.stdout)).toContain('sdkPause');
    expect((await server.take()).map(titleOf)).toEqual([]);
    expect((await server.eventsOf('native')).map(({ request }) => request?.url)).toContain(
      `${server.url}/native`,
    );
  });

  test('is a stall when the app enables the debugger itself', async () => {
    const server = await start(app, OPTIONS);
    await server.take();
    await server.job('app');
    await expect.poll(async () => (await server.take()).map(titleOf).join()).toContain(' stalled for ');
  });
});

test('garbage collection that keeps holding the loop is one issue with no call site, unless the code takes longer', async () => {
  const app = createApp(`globalThis.kept = [];
    for (let ms = 0; ms < 150; ) {
      let list = null;
      for (let count = 0; count < 1e6; count++) list = { list };
      kept.push(list);
      const since = process.cpuUsage();
      gc();
      ms = process.cpuUsage(since).user / 1000;
    }
    ${PRELUDE}
    const { ownNow } = require('harness');
    function mostlyCode() { const since = ownNow(); gc(); spin(Math.max(300, 2 * (ownNow() - since))); } // @mostlyCode
    serve({ first: () => void gc(), second: () => void gc(), mostlyCode });`);
  const options = { repeatedStallMs: 50 };
  const server = await start(app, options, { args: ['--expose-gc', '--single-threaded-gc', 'app.js'] });
  expect(sitesOf(await server.eventsOf(...Array(6).fill('mostlyCode')))).toEqual([app.at('mostlyCode')]);
  expect(await server.eventsOf('first', 'second', 'first', 'second')).toEqual([]);
  const { events } = await repeatUntilReported(server, 'first');
  expect(events.map(titleOf)).toEqual([
    expect.stringMatching(/^Garbage collection held the event loop for /),
  ]);
  expect(events[0].fingerprint).toEqual(['blocking:stall;', 'garbage-collection;']);
});

describe.runIf(fs.existsSync('/proc/thread-self/schedstat'))('a process that is starved of CPU', () => {
  const app = createApp(`${PRELUDE}
    const work = { run: spin };
    require('sentry-blocking-detection').markAsBlocking(work, 'run');
    serve({
      // On Linux this is the priority of the main thread only.
      starve: () => require('os').setPriority(8),
      light: () => spin(35),
      heavy: function heavy() { const since = Date.now(); spin(250); return Date.now() - since; }, // @heavy
      cheapCall: () => work.run(6),
      slowCall: () => work.run(50),
    });`);
  let server, cpu;
  beforeAll(async () => {
    [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'));
    server = await start(app, { stallThresholdMs: 100, cooldownMs: 0, maxEventsPerHour: 10_000, ignore: [] });
    server.select = (events) => events;
    execFileSync('taskset', ['-cp', cpu, String(server.child.pid)]);
    await server.get('starve');
  });
  // A rival on the same CPU leaves the server's main thread a seventh of it.
  beforeEach(async () => {
    const rival = spawn('taskset', ['-c', cpu, 'sh', '-c', 'echo; while [ -d /proc/$PPID ]; do :; done']);
    await once(rival.stdout, 'data');
    return () => rival.kill('SIGKILL');
  });
  const withSite = (events) => events.filter(siteOf);

  test('gets one issue with no call site, and its light handler is not blamed', async () => {
    const { events, requests } = await repeatUntilReported(server, 'light');
    expect(requests).toBeGreaterThan(1);
    expect(titleOf(events[0])).toMatch(/^Waiting for a CPU held the event loop for /);
    expect(issuesOf(events)).toEqual(['blocking:stall;cpu-wait;']);
  });

  test('still has its heavy handler reported, with its own time only', async () => {
    const elapsedMs = Number(await server.get('heavy'));
    const events = withSite(await server.take());
    expect(sitesOf(events)).toEqual([app.at('heavy')]);
    expect(events[0].contexts.blocking.duration_ms).toBeLessThan(elapsedMs / 2);
  });

  test("gets the level of a call's own time", async () => {
    const levelsOfLong = async (route) =>
      withSite(await server.eventsOf(route))
        .filter(({ contexts }) => contexts.blocking.duration_ms > 20)
        .map(({ level }) => level);
    await expect.poll(() => levelsOfLong('cheapCall')).toEqual(['warning']);
    expect(await levelsOfLong('slowCall')).toEqual(['error']);
  });
});
