// Under valgrind a call of microseconds takes a millisecond, and would be treated as a slow one. So the clock is
// slowed as much as the code is, in every thread.
const workerThreads = require('node:worker_threads');

const slowdown = Number(process.env.SLOWDOWN);
const [realNow, realUptime] = [performance.now.bind(performance), process.uptime];
const skipped = workerThreads.getEnvironmentData('skipped') ?? new Int32Array(new SharedArrayBuffer(4));
workerThreads.setEnvironmentData('skipped', skipped);
performance.now = () => realNow() / slowdown + skipped[0];
process.uptime = () => realUptime() / slowdown + skipped[0] / 1000;
// On this clock a whole run lasts seconds, all of them just after the sites' first events. SIGUSR2 skips a minute.
if (workerThreads.isMainThread) process.on('SIGUSR2', () => (skipped[0] += 60_000));
Object.defineProperty(performance.nodeTiming, 'duration', { get: performance.now });

workerThreads.Worker = class extends workerThreads.Worker {
  constructor(source, options) {
    super(options?.eval ? `require(${JSON.stringify(__filename)});${source}` : source, options);
  }
};
