// Installed as the package `subject` beside each program. It is all that differs between a program's two runs.
const { watchdog } = require('harness');

const isWatched = process.env.WATCHED === '1';
const stalled = new Set();
const onDetection = ({ kind, callSite }) => kind === 'stall' && stalled.add(callSite?.function);

/** Starts the SDK, and in the watched run the integration too. */
exports.start = (options, sentryOptions) => {
  const Sentry = require('@sentry/node');
  const integrations = isWatched
    ? [
        require('sentry-blocking-detection').blockingDetectionIntegration({
          stallThresholdMs: 100,
          onDetection,
          ...options,
        }),
      ]
    : [];
  Sentry.init({ release: '1', integrations, ...sentryOptions });
  return Sentry;
};

/** Resolves in a callback of its own, once stalls are being watched for. */
exports.ready = async () => {
  if (isWatched) await watchdog();
  await new Promise((resolve) => setImmediate(resolve));
};

/** Runs `stall` until it has been reported, since on a busy machine the watchdog can get no CPU during one. */
exports.untilReported = async (stall) => {
  for (;;) {
    await exports.ready();
    const result = stall();
    await require('@sentry/node').flush();
    if (!isWatched || stalled.has(stall.name)) return result;
  }
};

/** Gives `fn`'s result and what the test helper saw of it, which in the plain run is nothing. */
exports.collect = async (fn) => {
  if (!isWatched) return [await fn(), []];
  let result;
  const { collectBlocking } = require('sentry-blocking-detection/testing');
  const detections = await collectBlocking(async () => (result = await fn()));
  return [result, detections.map(({ api }) => api)];
};

/** Prints a line that is left out of the comparison, to show what the integration did. */
exports.note = (value) => process.stdout.write(`note: ${JSON.stringify(value)}\n`);
