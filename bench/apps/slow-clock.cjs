// Under valgrind a call of microseconds takes a millisecond, and would be treated as a slow one. So the clock is
// slowed as much as the code is, in every thread.
const workerThreads = require('node:worker_threads');

const slowdown = Number(process.env.SLOWDOWN);
const [realNow, realUptime] = [performance.now.bind(performance), process.uptime];
performance.now = () => realNow() / slowdown;
process.uptime = () => realUptime() / slowdown;
Object.defineProperty(performance.nodeTiming, 'duration', { get: performance.now });

workerThreads.Worker = class extends workerThreads.Worker {
  constructor(source, options) {
    super(options?.eval ? `require(${JSON.stringify(__filename)});${source}` : source, options);
  }
};
