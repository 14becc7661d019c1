import { once } from 'node:events';
import { expect, test } from 'vitest';
import { blocking, createApp, functionOf, siteOf } from '../../support/app.js';

const OPTIONS = `{ stallThresholdMs: 100, hangThresholdMs: 1000, cooldownMs: 0, workerThreads: process.env.OFF === undefined }`;
const FILES = {
  'job.js': `
    const { init, spin } = require('harness');
    const Sentry = init(${OPTIONS});
    const { parentPort } = require('worker_threads');
    const jobs = {
      ready() {},
      resize() { spin(400); }, // @resize
      excused: () => Sentry.withoutBlockingDetection(() => spin(400)),
      forever() { for (;;); }, // @forever
    };
    parentPort.on('message', (name) => Sentry.withIsolationScope(async () => {
      Sentry.setTag('job', name);
      jobs[name]();
      await Sentry.flush();
      parentPort.postMessage(name);
    }));`,
  'app.js': `
    const { init, serve, spin, watchdog, workers } = require('harness');
    init(${OPTIONS});
    const { once } = require('events');
    watchdog().then(() => {
      const pool = [0, 1].map(() => new (require('worker_threads').Worker)('./job.js'));
      const run = async (worker, name) => (worker.postMessage(name), await once(worker, 'message'), worker.threadId);
      const routes = ['ready', 'resize', 'excused', 'forever'].map((name) => [name, () => run(pool[0], name)]);
      serve({
        ...Object.fromEntries(routes),
        both: () => Promise.all([run(pool[0], 'excused'), run(pool[1], 'resize')]),
        stop: () => pool[0].terminate(),
        main: function main() { spin(400); },
      });
    });`,
};

async function start(env) {
  const app = createApp(FILES);
  const server = await app.serve('app.js', { env });
  await server.get('ready');
  return { app, server };
}

test("a worker's stall has its function, its own scope and its thread, and another's suppression hides nothing", async () => {
  const { app, server } = await start();
  const [, threadId] = JSON.parse(await server.get('both'));
  const [event, ...others] = await server.take();
  expect([functionOf(event), siteOf(event), others]).toEqual(['resize', app.at('resize', 'job.js'), []]);
  expect(event.tags).toMatchObject({ job: 'resize', 'blocking.thread': String(threadId) });
  const [onMain] = await server.eventsOf('main');
  expect([functionOf(onMain), onMain.tags['blocking.thread']]).toEqual(['main', undefined]);
});

test('by default a worker is left alone', async () => {
  const { server } = await start({ OFF: '1' });
  expect((await server.eventsOf('resize', 'main')).map(functionOf)).toEqual(['main']);
});

test("a worker's hang is sent, and ending the worker harms nothing", async () => {
  const { app, server } = await start();
  server.get('forever').catch(() => {});
  await expect.poll(() => blocking(server.receiver.events)).toHaveLength(1);
  const [hang] = await server.take();
  expect([siteOf(hang), hang.tags['blocking.kind']]).toEqual([app.at('forever', 'job.js'), 'hang']);
  expect(hang.tags['blocking.thread']).toMatch(/^\d+$/);
  await server.get('stop');
  expect([(await server.eventsOf('main')).map(functionOf), server.stderr]).toEqual([['main'], '']);
});

// Node aborts if an inspector message reaches a worker just as it is torn down.
test('a stuck worker is probed until it is terminated, and not after', async () => {
  const app = createApp({
    'job.js': `
      require('harness').init({ workerThreads: true });
      require('fs').writeSync(2, 'STUCK');
      require('fs').readSync(0, Buffer.alloc(1));`,
    'app.js': `
      const { init, sleep, watchdog } = require('harness');
      init();
      watchdog().then(() => {
        const worker = new (require('worker_threads').Worker)('./job.js');
        process.once('message', async () => {
          worker.terminate();
          require('fs').writeSync(2, 'TERMINATED');
          // Long enough for a probe that is stuck to be posted again.
          await sleep(3000);
          process.send('waited');
        });
      });`,
  });
  const running = await app.launch('app.js', { ipc: true, env: { NODE_DEBUG_NATIVE: 'INSPECTOR_SERVER' } });
  const probe = /sendMessageToWorker.*Runtime\.evaluate/;
  await expect.poll(() => running.stderr.split('STUCK')[1] ?? '').toMatch(probe);
  running.child.send('terminate');
  await once(running.child, 'message');
  running.child.stdin.end();
  running.child.disconnect();
  await once(running.child, 'exit');
  await expect.poll(() => running.stderr).toContain('TERMINATED');
  expect(running.child.exitCode).toBe(0);
  expect(running.stderr.split('TERMINATED')[1]).not.toMatch(probe);
});
