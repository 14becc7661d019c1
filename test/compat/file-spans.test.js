// Where `fs` is traced, a detection and the timing of the thread pool must add no span for a file.
import { expect, test } from 'vitest';
import { installHarness } from '../support/app.js';
import { install, pack } from '../support/install.js';
import { appIn, SDK } from './host.js';

const OPEN_TELEMETRY = ['@opentelemetry/sdk-trace-node@2.12.2', '@opentelemetry/instrumentation-fs@0.42.0'];
const BY_SENTRY = `
  Sentry.init({ tracesSampleRate: 1, integrations: [Sentry.fsIntegration()] });
  Sentry.getClient().on('spanStart', (span) => spans.push(Sentry.spanToJSON(span).description ?? Sentry.spanToJSON(span).name));`;
const BY_OPEN_TELEMETRY = `
  const processor = { onStart: ({ name }) => spans.push(name), onEnd() {} };
  new (require('@opentelemetry/sdk-trace-node').NodeTracerProvider)({ spanProcessors: [processor] }).register();
  new (require('@opentelemetry/instrumentation-fs').FsInstrumentation)();
  Sentry.init();`;

// The package is loaded last, so that the functions which it takes from `fs` are the traced ones.
const appWith = (setUp) => `
  const Sentry = require('@sentry/node');
  const spans = [];
  ${setUp}
  const fs = require('fs');
  require('http');
  setImmediate(() => {
    const { serve, sleep } = require('harness');
    const { blockingDetectionIntegration } = require('sentry-blocking-detection');
    const startedAt = spans.length;
    Sentry.addIntegration(blockingDetectionIntegration());
    serve({
      async block() {
        require('crypto').pbkdf2Sync('a', 'b', 10, 8, 'sha256');
        // The pool is timed while a request is in flight.
        await sleep(700);
        await Sentry.flush();
        await new Promise((resolve) => fs.lstat('.', resolve));
        return spans.slice(startedAt).filter((name) => /^fs\\W/.test(name)).map((name) => name.slice(3));
      },
    });
  });`;

test.each([
  [`fsIntegration of SDK ${SDK[9]}`, SDK[9], BY_SENTRY, []],
  [`fsIntegration of SDK ${SDK[11]}`, SDK[11], BY_SENTRY, []],
  ["OpenTelemetry's instrumentation", SDK[11], BY_OPEN_TELEMETRY, OPEN_TELEMETRY],
])("with %s, the app's own call is the only span for a file", async (_, version, setUp, more) => {
  const installed = await install([
    await pack(),
    `@sentry/node@${version}`,
    `@sentry/core@${version}`,
    ...more,
  ]);
  const app = appIn(installed, 'app', { 'package.json': '{}', 'app.js': appWith(setUp) });
  installHarness(app.folder);
  const server = await app.serve();
  expect(JSON.parse(await server.get('block'))).toEqual(['lstat']);
  expect(await server.take()).toHaveLength(1);
});
