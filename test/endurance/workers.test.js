import { expect, test } from 'vitest';
import { createApp } from '../support/app.js';

// The monitor without the SDK, which takes half a second to load in each thread.
const MONITOR = `require('sentry-blocking-detection').startBlockingMonitor({
  workerThreads: true, stallThresholdMs: 20, allow: { startup: false, moduleLoading: false }, onDetection })`;

const FILES = {
  'job.js': `
    const { parentPort, workerData } = require('worker_threads');
    const { spin } = require('harness');
    const onDetection = ({ callSite }) => callSite?.function === 'resize' && parentPort.postMessage('seen');
    ${MONITOR};
    function resize() { spin(60); }
    function forever() { parentPort.postMessage('stuck'); for (;;); }
    if (workerData === 'seen') setInterval(resize, 20);
    if (workerData === 'stuck') setTimeout(forever, 10);`,
  'app.js': `
    const { once } = require('events');
    const { Worker } = require('worker_threads');
    const { sleep, watchdog, workers } = require('harness');
    const onDetection = () => {};
    ${MONITOR};
    async function live(ending) {
      const worker = new Worker('./job.js', { workerData: ending });
      if (ending === 'returns') return once(worker, 'exit');
      await once(worker, 'message');
      await sleep(ending === 'stuck' ? Math.random() * 40 : 0);
      await worker.terminate();
    }
    watchdog().then(async () => {
      const rounds = [];
      while (rounds.length < 10) {
        for (let pair = 0; pair < 19; pair++) await Promise.all([live('returns'), live('stuck')]);
        await Promise.all([live('seen'), live('seen')]);
        workers.length = 0;
        gc();
        const { rss, heapUsed } = process.memoryUsage();
        rounds.push({ rssMb: rss / 2 ** 20, heapMb: heapUsed / 2 ** 20, files: require('fs').readdirSync('/dev/fd').length });
      }
      console.log(JSON.stringify(rounds));
    });`,
};

test('400 workers that end, or are ended in a probe, leave nothing behind, and the last are still watched', async () => {
  const { code, signal, stdout, stderr } = await createApp(FILES).run(['--expose-gc', 'app.js']);
  expect([code, signal, stderr]).toEqual([0, null, '']);
  const rounds = JSON.parse(stdout);
  console.log(rounds.map(({ rssMb, heapMb }) => `${rssMb.toFixed(0)}/${heapMb.toFixed(1)} MB`).join(', '));
  const [early, last] = [rounds[2], rounds.at(-1)];
  expect(last.files).toBeLessThanOrEqual(early.files + 2);
  expect(last.heapMb - early.heapMb).toBeLessThan(1);
  expect(last.rssMb - early.rssMb).toBeLessThan(40);
});
