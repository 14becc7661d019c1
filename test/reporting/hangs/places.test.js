// The watchdog cannot ask the stuck thread's stack formatter, and must not give a hang another fingerprint.
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { sendHangToSentry } from '../../../src/reporting/sentry/hang-sender.ts';
import { createApp, siteOf } from '../../support/app.js';
import { hangUntilTold, HOLD, kindsOf, sentEarly } from '../../support/hangs.js';

const WORK = `const hold = require('harness/hold');

exports.stuck = function stuck(ms) {
  hold(ms); // @stuck
};`;

const appWith = (loader, files) =>
  createApp({
    'node_modules/harness/hold.js': HOLD,
    'app.js': `
      require('harness/hold');
      const { init, serve } = require('harness');
      init({ stallThresholdMs: 100, hangThresholdMs: 600, cooldownMs: 0 });
      ${loader}
      const { stuck } = require('./work.js');
      serve({ stuck: ({ url }) => stuck(Number(url.split('?')[1] ?? Infinity)) });`,
    ...files,
  });

function builtApp(options) {
  const app = appWith('', { 'src/work.js': WORK });
  const build = { entryPoints: ['src/work.js'], outfile: 'work.js', sourcemap: true, minify: true };
  buildSync({ absWorkingDir: app.folder, ...build, ...options });
  return app;
}

// It adds a line at the top of work.js, and has Node or a formatter of its own take that line off again.
const loaderWith = (comment, setUp) => `
  const { prototype } = require('module');
  const { _compile } = prototype;
  prototype._compile = function (code, file) {
    return _compile.call(this, file.endsWith('work.js') ? '// compiled\\n' + code + ${comment} : code, file);
  };
  ${setUp}`;
const MAP = { version: 3, sources: ['work.js'], names: [], mappings: ';AAAA;AACA;AACA,gBAAgB;AAChB,EAAE' };
const IN_MEMORY_MAP = loaderWith(
  `'\\n//# source' + 'MappingURL=data:application/json;base64,${btoa(JSON.stringify(MAP))}'`,
  'process.setSourceMapsEnabled(true);',
);
const OWN_FORMATTER = loaderWith(
  `''`,
  `Error.prepareStackTrace = (error, sites) =>
    [error, ...sites].join('\\n    at ').replace(/(?<=work.js:)\\d+/g, (line) => line - 1);`,
);

test.each([
  ['a map on disk', () => builtApp(), [], 'src/work.js'],
  ['a map that Node applies', () => builtApp(), ['--enable-source-maps'], 'src/work.js'],
  [
    'a byte order mark and CRLF',
    () => appWith('', { 'work.js': `\ufeff${WORK.replaceAll('\n', '\r\n')}` }),
    [],
    'work.js',
  ],
])("a hang in a file with %s is sent early, with its stall's fingerprint", async (_, create, flags, file) => {
  const app = create();
  const server = await app.serve([...flags, 'app.js']);
  const [stall] = await server.eventsOf('stuck?200');
  const hang = await sentEarly(app, server);
  expect([hang.fingerprint, siteOf(hang)]).toEqual([stall.fingerprint, app.at('stuck', file)]);
});

test.each([
  ['a map in memory', IN_MEMORY_MAP],
  ["a loader's own formatter", OWN_FORMATTER],
])('a hang whose lines only %s knows waits for its end, and stderr names its function', async (_, loader) => {
  const app = appWith(loader, { 'work.js': WORK });
  const server = await app.serve();
  const events = await hangUntilTold(app, server);
  expect([kindsOf(events), events.map(siteOf)]).toEqual([['stall'], [app.at('stuck', 'work.js')]]);
  expect(server.stderr).toContain('The event loop is stuck in stuck of work.js.');
});

test('a hang in a file whose map Node reads in its own way waits for its end', async () => {
  const app = builtApp({ sourceRoot: 'root' });
  const server = await app.serve(['--enable-source-maps', 'app.js']);
  expect(kindsOf(await hangUntilTold(app, server))).toEqual(['stall']);
});

test.each([
  ['in a request waits for its end, since its fingerprint holds the route', true, false],
  ['outside any request is dealt with at once', false, true],
])('a hang that no sample could see %s', async (_, isInRequest, isDealtWith) => {
  const detection = { stack: '', suggestion: '', timestamp: 0, loopShare: 0, triggeredBy: [] };
  // It is sampled out, which settles it with no transport.
  const delivery = { rateLimit: {}, isUnfiltered: true, sampleRate: 0, ignoreErrors: [] };
  const reporter = { isEnabled: true, hasBeforeSend: true, debugIds: [] };
  const send = sendHangToSentry(detection, delivery, {
    reporter,
    context: {},
    isPlaceKnown: true,
    isUnattended: false,
    isInRequest,
  });
  expect(await send()).toBe(isDealtWith);
});
