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

test('a slow stack formatter is one issue, at the line that read the stack', async () => {
  const events = await server.eventsOf('firstStack', 'laterStack', 'firstStack');
  const stall = [
    app.at('stack'),
    'Error.prepareStackTrace',
    expect.stringMatching(/^Formatting a stack trace/),
  ];
  const stalls = events.filter(({ tags }) => tags['blocking.kind'] === 'stall');
  expect(stalls.map(outline)).toEqual([stall, stall]);
  expect(issuesOf(events)).toHaveLength(1);
  expect(stalls[0].contexts.blocking.duration_ms).toBeGreaterThan(400);
});

test("Node's own formatter, decoding a large map, is charged to the original line and is no module load", async () => {
  const source = `// A header that the build drops.\n\nexport function describe() {\n  return new Error().stack; // @stack\n}\n`;
  const { code, map } = transformSync(source, {
    sourcemap: 'external',
    format: 'cjs',
    sourcefile: 'errors.ts',
  });
  const large = JSON.parse(map);
  large.mappings += ';AAAA'.padEnd(12e6, ',CAAA');
  const built = createApp({
    'errors.ts': source,
    'errors.js': `${code}//# sourceMappingURL=errors.js.map\n`,
    'errors.js.map': JSON.stringify(large),
    'app.js': `const { init, serve } = require('harness');
      init({ stallThresholdMs: 50, hangThresholdMs: false });
      serve({ fail: require('./errors.js').describe });`,
  });
  const events = await (await built.serve(['--enable-source-maps', 'app.js'])).eventsOf('fail');
  expect(events.filter(siteOf).map((event) => outline(event).slice(0, 2))).toEqual([
    [built.at('stack', 'errors.ts'), 'Error.prepareStackTrace'],
  ]);
});
