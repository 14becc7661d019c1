// Real pauses that are not the running code's fault. The rules for them are replayed in test/analysis/stalls.test.js.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createApp, issuesOf } from '../../support/app.js';
import { PRELUDE, repeatUntilReported, rulesIn, start, titleOf } from '../../support/servers.js';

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

test('garbage collection that keeps holding the loop is one issue with no call site', async () => {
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
    serve({ collect: () => void gc() });`);
  const args = ['--expose-gc', '--single-threaded-gc', 'app.js'];
  const { events } = await repeatUntilReported(
    await start(app, { repeatedStallMs: 50 }, { args }),
    'collect',
  );
  expect(issuesOf(events)).toEqual(['blocking:stall;garbage-collection;']);
});

test.runIf(process.platform === 'linux' && fs.existsSync('/proc/thread-self/schedstat'))(
  'a process that is starved of CPU gets one issue with no call site, and its calls are judged by their own time',
  async () => {
    const app = createApp(`${PRELUDE}
      const work = { run: spin };
      Sentry.markAsBlocking(work, 'run');
      serve({
        // On Linux this is the priority of the main thread only.
        starve: () => require('os').setPriority(8),
        light: () => spin(35),
        cheapCall: () => work.run(6),
      });`);
    const server = await start(app, { stallThresholdMs: 100, cooldownMs: 0, ignore: [] });
    server.select = (events) => events;
    // A rival on the same CPU leaves the server's main thread a seventh of it.
    const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'));
    execFileSync('taskset', ['-cp', cpu, String(server.child.pid)]);
    await server.get('starve');
    const rival = spawn('taskset', ['-c', cpu, 'sh', '-c', 'echo; while [ -d /proc/$PPID ]; do :; done']);
    onTestFinished(() => rival.kill('SIGKILL'));
    await once(rival.stdout, 'data');

    const { events } = await repeatUntilReported(server, 'light');
    expect(issuesOf(events)).toEqual(['blocking:stall;cpu-wait;']);
    const levelsOfLongCalls = async () =>
      (await server.eventsOf('cheapCall'))
        .filter(
          ({ tags, contexts }) => tags['blocking.kind'] === 'call' && contexts.blocking.duration_ms > 20,
        )
        .map(({ level }) => level);
    await expect.poll(levelsOfLongCalls).toEqual(['warning']);
  },
);

describe.runIf(process.platform === 'linux')('the debug log, on waits for a CPU', () => {
  const app = createApp(`const { init } = require('harness');
    const fs = require('fs');
    const { openSync } = fs;
    fs.writeFileSync('zeros', '0 0 0\\n');
    fs.writeFileSync('counted', '9000 0 1\\n');
    fs.openSync = (path, ...rest) => openSync(String(path).endsWith('/schedstat') ? process.env.COUNTERS : path, ...rest);
    init({}, { debug: true });`);

  test.each([
    ['says that they count as blocking where there is no schedstat', 'missing', true],
    ['says so where the kernel gives only zeros', 'zeros', true],
    ['says nothing where they are counted', 'counted', false],
  ])('%s', async (_, COUNTERS, isSaid) => {
    const { stdout, code } = await app.run('app.js', { env: { COUNTERS } });
    expect([code, stdout.includes('Waiting for a CPU counts as blocking')]).toEqual([0, isSaid]);
  });
});
