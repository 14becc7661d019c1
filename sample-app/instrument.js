import * as Sentry from 'sentry-blocking-detection/node';

Sentry.init({
  dsn: process.env.SENTRY_DSN,
  integrations: [
    Sentry.blockingDetectionIntegration({
      // The demo lasts seconds, so it shows every detection. Leave this out in production.
      cooldownMs: 0,
      // An endless loop is sent at once, past any filters: places in code, with no URL or user.
      unfilteredHangs: true,
    }),
  ],
});
