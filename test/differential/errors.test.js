// The app's own errors, as Sentry gets them.
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { exceptionOf, framesOf } from '../support/app.js';
import { compare, program } from './compare.js';

const valuesOf = (events) => events.map((event) => exceptionOf(event).value).sort();

const FAILURES = `
  const [fs, zlib, crypto] = [require('fs'), require('zlib'), require('crypto')];
  const Sentry = require('subject').start();
  const failures = [
    () => JSON.parse('{'),
    () => JSON.parse('1', () => { throw new Error('in a reviver'); }),
    () => fs.readFileSync('missing'),
    () => fs.readFileSync(null),
    () => zlib.gunzipSync(Buffer.from('not gzip')),
    () => require('child_process').execSync('exit 3'),
    () => crypto.createHash('md5').update(1),
    () => new Intl.NumberFormat('not a locale'),
    () => structuredClone(Symbol('a')),
    () => process.once('job', () => { throw new Error('in a listener'); }).emit('job'),
  ];
  const nest = (depth, run) => (depth === 0 ? run() : [nest(depth - 1, run)]);
  setImmediate(() => {
    for (const depth of [0, 60])
      for (const fail of failures)
        try { nest(depth, fail); } catch (error) { Sentry.captureException(error, { tags: { depth } }); }
  });`;

test('an error thrown through a wrapper has the same frames, also at the stack limit', async () => {
  const { events, detected } = await compare(FAILURES);
  expect(events).toHaveLength(20);
  expect(Math.min(...events.map((event) => framesOf(event).length))).toBeGreaterThan(2);
  expect(detected).toEqual(expect.arrayContaining(['fs.readFileSync', 'zlib.gunzipSync']));
});

test('and so it has when this package is in the bundle', async () => {
  const app = program(`
    const Sentry = require('subject').start();
    for (const fail of [() => JSON.parse('{'), () => require('fs').readFileSync('missing')])
      try { fail(); } catch (error) { Sentry.captureException(error); }`);
  const options = { bundle: true, platform: 'node', external: ['@sentry/*'], outfile: 'bundle.js' };
  buildSync({ ...options, absWorkingDir: app.folder, entryPoints: ['app.js'] });
  const { events, detected } = await compare(app, { args: ['bundle.js'] });
  expect([events.length, detected]).toEqual([2, ['fs.readFileSync']]);
});

test('an uncaught error gives the same output, exit code, event and session', async () => {
  const { code, stderr, events, watched } = await compare(`
    const Sentry = require('subject').start();
    setImmediate(() => require('fs').readFileSync('missing'));`);
  expect([code, valuesOf(events)]).toEqual([1, [expect.stringContaining('ENOENT')]]);
  expect(stderr).toContain('ENOENT');
  expect(watched.stderr).toContain('node:sentry-blocking-detection');
});

test('a detection between two equal errors does not get the second past Dedupe', async () => {
  const { events, stdout, detected } = await compare(`
    const Sentry = require('subject').start();
    const errors = ['twice', 'twice', 'once'].map((message) => new Error(message));
    (async () => {
      for (const error of errors) {
        const id = Sentry.captureException(error);
        await Sentry.flush();
        if (error.message === 'twice') require('fs').statSync('.');
        await Sentry.flush();
        console.log(Sentry.lastEventId() === id);
      }
    })();`);
  expect([valuesOf(events), stdout, detected]).toEqual([
    ['once', 'twice'],
    'true\n'.repeat(3),
    ['fs.statSync'],
  ]);
});

test("a flush sends the app's error although a storm of detections is ahead of it", async () => {
  const { events, stdout, code, watched } = await compare(`
    const Sentry = require('subject').start({ cooldownMs: 0, maxEventsPerHour: Infinity });
    for (let times = 0; times < 90; times++) require('fs').existsSync('.');
    Sentry.captureException(new Error('real'));
    Sentry.flush(40_000).then((isFlushed) => {
      console.log(isFlushed);
      process.exit(3);
    });`);
  expect([valuesOf(events), stdout, code]).toEqual([['real'], 'true\n', 3]);
  expect(watched.events).toHaveLength(90);
});
