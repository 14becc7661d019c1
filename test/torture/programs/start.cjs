// Starts the SDK and, in a watched run, the package in the folder that `PACKAGE` names.
const { sleep, watchdog } = require('harness');
const Sentry = require('@sentry/node');

const { PACKAGE } = process.env;
exports.isWatched = PACKAGE !== undefined;

exports.start = async (options, sentryOptions) => {
  const integrations = PACKAGE ? [require(PACKAGE).blockingDetectionIntegration(options)] : [];
  Sentry.init({ integrations, ...sentryOptions });
  if (PACKAGE) await watchdog();
  await sleep(1);
  return Sentry;
};
