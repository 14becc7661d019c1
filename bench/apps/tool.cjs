// Sets up the SDK and the tool named by $TOOL, each with a threshold of 200 ms.
const startedAt = performance.now();
const Sentry = require('@sentry/node');
Sentry.init({ tracesSampleRate: process.env.TRACING ? 1 : undefined });
const sdkReadyAt = performance.now();

// Under valgrind everything is slower, so the threshold is stretched to keep healthy requests below it.
const threshold = 200 * Number(process.env.SLOWDOWN ?? 1);

const TOOLS = {
  sentry() {},
  ours() {
    const { blockingDetectionIntegration } = require('sentry-blocking-detection');
    Sentry.addIntegration(
      blockingDetectionIntegration({
        stallThresholdMs: threshold,
        repeatedStallMs: !process.env.NO_SAMPLING && threshold * 0.4,
        workerThreads: true,
        threadPool: !process.env.NO_POOL,
      }),
    );
  },
  'node-native'() {
    const { eventLoopBlockIntegration } = require('@sentry/node-native');
    Sentry.addIntegration(eventLoopBlockIntegration({ threshold, maxEventsPerHour: 100 }));
  },
  'blocked-at'() {
    const report = (ms, stack) => {
      const error = new Error(`Blocked for ${ms} ms`);
      error.stack = [error.message, ...stack].join('\n');
      Sentry.captureException(error);
    };
    require('blocked-at')(report, { threshold });
  },
};
TOOLS[process.env.TOOL]();

const cpuMs = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;
module.exports = { Sentry, cpuMs, sdkMs: sdkReadyAt - startedAt, toolMs: performance.now() - sdkReadyAt };
