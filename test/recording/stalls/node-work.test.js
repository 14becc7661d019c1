// Work that Node does for the app, and that has a cure of its own: printing, TLS contexts and stack formatting.
import { transformSync } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { createApp, issuesOf, siteOf } from '../../support/app.js';

const FILES = {
  'node_modules/driver/index.js': `exports.open = (ssl) => {
    const socket = new (require('stream').PassThrough)();
    require('tls').connect({ socket, ...ssl }).on('error', () => {}).destroy();
  };`,
  'node_modules/mapper/index.js': `const { spin } = require('harness');
    exports.install = () => (Error.prepareStackTrace = (error, sites) => {
      if (error.decodeMs) require('fs').readFileSync(__filename), spin(error.decodeMs);
      return [error, ...sites].join('\\n    at ');
    });`,
  'app.js': `
    const { init, serve, spin, ownNow } = require('harness');
    init({ stallThresholdMs: 100, hangThresholdMs: false, cooldownMs: 0 });
    const [tls, driver] = [require('tls'), require('driver')];
    require('mapper').install();
    const state = Array.from({ length: 90 }, () => Array.from({ length: 90 }, (_, id) => ({ id, at: new Date() })));
    const quiet = new console.Console(new (require('stream').Writable)({ write: (_, __, done) => done() }));
    const ca = tls.rootCertificates.join('\\n');
    const secureContext = tls.createSecureContext({ ca });
    const stackOf = function describe(decodeMs) {
      const error = Object.assign(new Error('No such basket'), { decodeMs });
      return error.stack.length; // @stack
    };
    serve({
      print() {
        for (const end = ownNow() + 400; ownNow() < end; ) quiet.dir(state, { depth: null }); // @print
      },
      workAndPrint() {
        spin(300);
        quiet.log(state);
      },
      connect() {
        for (const end = ownNow() + 400; ownNow() < end; ) driver.open({ ca }); // @connect
      },
      connectWithContext: () => [1, 2, 3].forEach(() => driver.open({ secureContext })),
      firstStack: () => stackOf(500),
      laterStack: () => stackOf(0),
    });`,
};

let app, server;
beforeAll(async () => {
  app = createApp(FILES);
  server = await app.serve();
});

const outline = (event) => [siteOf(event), event.tags['blocking.api'], event.contexts.blocking.suggestion];

test('printing a huge object is told to print less, and other work beside a log line is not', async () => {
  const [printed, worked] = await server.eventsOf('print', 'workAndPrint');
  expect(outline(printed)).toEqual([
    app.at('print'),
    'util.inspect',
    expect.stringMatching(/^Log less.*depth/),
  ]);
  expect(outline(worked).slice(1)).toEqual([undefined, expect.not.stringContaining('Log less')]);
});

test('a TLS context for each connection is named, and one that is shared stays quiet', async () => {
  const events = await server.eventsOf('connect', 'connectWithContext');
  expect(events.map(outline)).toEqual([
    [app.at('connect'), 'tls.createSecureContext', expect.stringMatching(/^Build the secure context once/)],
  ]);
  expect(events[0].contexts.blocking.approximate).toBe(false);
});
