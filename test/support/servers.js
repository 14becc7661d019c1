import { expect } from 'vitest';
import { exceptionOf, siteOf } from './app.js';

/**
 * The first lines of a test app. `Atomics.wait(...pause(ms))` is a call that takes that long on any machine,
 * and `jobs({ name })` runs a function outside every request when the test asks for it.
 */
export const PRELUDE = `const { announce, init, serve, sleep, spin, watchdog } = require('harness');
  const options = JSON.parse(process.env.OPTIONS ?? '{}');
  const Sentry = process.env.NO_SDK ? undefined : init(options, JSON.parse(process.env.SDK_OPTIONS ?? '{}'));
  const fs = require('fs');
  const hasWatchdog = options.stallThresholdMs !== false;
  const pause = (ms) => [new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms];
  const jobs = (byName) => process.stdin.on('data', async (line) => {
    const [name, argument] = String(line).split(' ');
    await byName[name](argument);
    console.log('job done');
  });`;

/**
 * Goes before the prelude, and changes the clock that the package takes from Node when it loads. `skip(ms)` moves it,
 * and it stands still during `instantly(run)` or after `stopClock()`, so that a cheap call is cheap however busy the
 * machine is.
 */
export const CLOCK = `{
  const realNow = performance.now.bind(performance);
  let skippedMs = 0, stoppedAt;
  performance.now = () => (stoppedAt ?? realNow()) + skippedMs;
  Object.defineProperty(performance.nodeTiming, 'duration', { get: performance.now });
  globalThis.skip = (ms) => void (skippedMs += ms);
  globalThis.stopClock = () => void (stoppedAt = realNow());
  globalThis.instantly = (run) => {
    stopClock();
    try { return run(); } finally { stoppedAt = undefined; }
  };
}`;

/**
 * The head of a loop that runs for at least `ms` of the thread's own time, since a wait for a CPU is no stall.
 * It seldom calls the harness's `ownNow`, so that the samples land in the loop's own function.
 */
export const ownTimeLoop = (ms) =>
  `for (const goal = ownNow() + ${ms}; ownNow() < goal; ) for (const end = Date.now() + 100; Date.now() < end; )`;

export const envFor = (options, sdkOptions) => ({
  // On a busy machine, waiting for a CPU is a true issue that no test asked for, and can make a hang of a stall.
  OPTIONS: JSON.stringify({ ignore: [{ api: 'cpuWait' }], hangThresholdMs: false, ...options }),
  SDK_OPTIONS: JSON.stringify(sdkOptions),
});

/** Serves the app, and adds `job(line)`, which resolves when that job is done. */
export async function start(app, options, { sdkOptions, env, args = 'app.js' } = {}) {
  const server = await app.serve(args, { env: { ...envFor(options, sdkOptions), ...env } });
  const jobsDone = () => server.stdout.split('job done').length;
  server.job = async (line) => {
    const before = jobsDone();
    server.child.stdin.write(line);
    await expect.poll(jobsDone).toBe(before + 1);
  };
  return server;
}

export const titleOf = (event) => exceptionOf(event).value.split('\n')[0];
export const sitesOf = (events) => events.map(siteOf);

/** The rules that the debug log has named. */
export const rulesIn = (log) => [...log.matchAll(/[Nn]ot reported.*: ([\w.]+)\.$/gm)].map(([, rule]) => rule);

/** Repeats the route until it gives events. */
export async function repeatUntilReported(server, route, most = 40) {
  for (let requests = 1; requests <= most; requests++) {
    const events = await server.eventsOf(route);
    if (events.length > 0) return { events, requests };
  }
  throw new Error(`No event after ${most} requests to ${route}`);
}
