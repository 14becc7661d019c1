import * as Sentry from 'sentry-blocking-detection/node';

Sentry.init({
  dsn: process.env.SENTRY_DSN,
  integrations: [
    Sentry.blockingDetectionIntegration({
      // The demo lasts seconds, so it shows every detection. Leave this out in production.
      cooldownMs: 0,
    }),
  ],
});
