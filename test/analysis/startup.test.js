import { describe, expect, test } from 'vitest';
import { isShutdown } from '../../src/analysis/boot.ts';
import { Lifecycle } from '../../src/recording/thread/lifecycle.ts';
import { createApp } from '../support/app.js';
import { IS_WINDOWS } from '../support/platform.js';
import { CLOCK, envFor, PRELUDE, rulesIn, sitesOf, start } from '../support/servers.js';

const LONG_WINDOW = { startupWindowMs: 600_000 };
// One-offs would be quiet for a reason of their own.
const ALL_CALLS = { backgroundOneOffs: false };

describe('boot that goes on after listen', () => {
  const app = createApp(`${PRELUDE}
    const server = require('http').createServer((request, response) => {
      response.end(fs.readFileSync('package.json')); // @request
    });
    server.listen(0, '127.0.0.1', async () => {
      fs.readdirSync('.'); // @listening
      await watchdog();
      await sleep(1);
      fs.readFileSync(__filename); // @later
      await sleep(1);
      (function warmUp() { spin(400); })(); // @stall
      setImmediate(() => announce(server));
    });`);

  test('is quiet, and a request in the same window is not', async () => {
    const server = await start(app, { ...LONG_WINDOW, allow: ALL_CALLS });
    expect(sitesOf(await server.eventsOf(''))).toEqual([app.at('request')]);
  });

  test('is reported with allow.startup off', async () => {
    const server = await start(app, { ...LONG_WINDOW, allow: { ...ALL_CALLS, startup: false } });
    expect(sitesOf(await server.take())).toEqual(['listening', 'later', 'stall'].map((name) => app.at(name)));
  });
});

async function sitesAfter(boot, allow) {
  const app = createApp(`${CLOCK}${PRELUDE}
    const listen = () => new Promise((resolve) => require('net').createServer().listen(0, '127.0.0.1', resolve));
    const ready = () => serve({}, { hasWatchdog });
    (async () => { ${boot} })();`);
  const server = await start(app, {
    ...LONG_WINDOW,
    stallThresholdMs: false,
    allow: { ...ALL_CALLS, ...allow },
  });
  return { app, sites: sitesOf(await server.take()) };
}

describe('a boot that outlasts the window', () => {
  const BOOT = `skip(600_000);
    fs.readFileSync(__filename); // @migrate
    await sleep(1);
    ready();`;

  test('is quiet once the process listens', async () => {
    expect((await sitesAfter(BOOT)).sites).toEqual([]);
  });

  test('is reported with allow.startup off', async () => {
    const { app, sites } = await sitesAfter(BOOT, { startup: false });
    expect(sites).toEqual([app.at('migrate')]);
  });

  test('is reported, with no flush, when no listen follows within another window', async () => {
    const app = createApp(`${CLOCK}${PRELUDE}
      skip(600_000);
      fs.readFileSync(__filename); // @work
      setInterval(() => {}, 1000);`);
    const { receiver } = await app.launch('app.js', { env: envFor({ startupWindowMs: 50 }) });
    await expect.poll(() => sitesOf(receiver.events)).toEqual([app.at('work')]);
  });
});

test('a health port that opens first does not end the boot, and each listen has a window of its own', async () => {
  const { app, sites } = await sitesAfter(`await listen();
    fs.readFileSync(__filename);
    await sleep(1);
    skip(600_000);
    fs.readdirSync('.'); // @between
    await listen();
    fs.readFileSync('package.json');
    ready();`);
  expect(sites).toEqual([app.at('between')]);
});

test('only the first ten listens are boot', async () => {
  const { app, sites } = await sitesAfter(`for (let count = 0; count < 9; count++) await listen();
    skip(600_000);
    await listen();
    fs.readFileSync(__filename);
    await sleep(1);
    skip(600_000);
    await listen();
    fs.readdirSync('.'); // @eleventh
    ready();`);
  expect(sites).toEqual([app.at('eleventh')]);
});

test('a job with an isolation scope of its own is a request, even during boot', async () => {
  const { app, sites } = await sitesAfter(`fs.readFileSync(__filename);
    Sentry.withIsolationScope(() => fs.readdirSync('.')); // @job
    await sleep(1);
    ready();`);
  expect(sites).toEqual([app.at('job')]);
});

test.each([
  ['runs out of work', ''],
  ['flushes and exits', 'Sentry.flush().then(() => process.exit());'],
])('a short script that %s reports all that it did', async (_, ending) => {
  const app = createApp(`${PRELUDE}
    fs.readFileSync(__filename); // @first
    setImmediate(() => {
      fs.readdirSync('.'); // @second
      ${ending}
    });`);
  const { events } = await app.run('app.js', { env: envFor(LONG_WINDOW) });
  expect(sitesOf(events).sort()).toEqual([app.at('first'), app.at('second')].sort());
});

test('a shutdown lasts from its first sign until 30 s after its last', () => {
  const milestones = new Lifecycle();
  milestones.servingSince = 0;
  for (const seconds of [100, 110]) milestones.noteStopping(seconds * 1000);
  const isQuietAt = (seconds) => isShutdown({ milestones }, seconds * 1000);
  expect([99, 105, 139, 141].map(isQuietAt)).toEqual([false, true, true, false]);
});

describe.skipIf(IS_WINDOWS)('shutdown', () => {
  const app = createApp(`${PRELUDE}
    const save = () => Atomics.wait(...pause(100)); // @save
    const saveAndSay = () => (save(), console.log('saved'));
    process.on('SIGTERM', saveAndSay).on('SIGINT', saveAndSay).on('SIGHUP', saveAndSay);
    const server = serve({ read: () => fs.readdirSync('.') }, { hasWatchdog }); // @request
    const listen = (each) => new Promise((resolve) => each.listen(0, '127.0.0.1', resolve));
    const close = (each) => new Promise((resolve) => each.close(resolve));
    jobs({
      closeLast: () => close(server).then(save),
      closeOther: (_, other = require('net').createServer()) => listen(other).then(() => close(other)).then(save),
      reopen: () => close(server).then(() => fs.statSync('.')).then(() => listen(server)).then(save),
    });`);
  const serve = (allow, more) => start(app, { startupWindowMs: 0, stallThresholdMs: false, allow }, more);
  const signal = (name) => async (server) => {
    server.child.kill(name);
    await expect.poll(() => server.stdout).toContain('saved');
  };
  const job = (name) => (server) => server.job(name);

  test.each([
    ['in a SIGTERM handler', signal('SIGTERM')],
    ['in a SIGINT handler', signal('SIGINT')],
    ['after the last server has closed', job('closeLast')],
  ])('work %s is quiet, unless allow.shutdown is off', async (_, stop) => {
    const [quiet, loud] = await Promise.all([serve(), serve({ shutdown: false })]);
    await Promise.all([stop(quiet), stop(loud)]);
    expect([await quiet.take(), sitesOf(await loud.take())]).toEqual([[], [app.at('save')]]);
  });

  test.each([
    ['in the handler of another signal', signal('SIGHUP')],
    ['after one of two servers has closed', job('closeOther')],
    ['after the server has listened again', job('reopen')],
  ])('work %s is reported', async (_, act) => {
    const server = await serve();
    await act(server);
    expect(sitesOf(await server.take())).toEqual([app.at('save')]);
  });

  test('a request that is served while the process drains is reported', async () => {
    const server = await serve({}, { sdkOptions: { debug: true } });
    await signal('SIGTERM')(server);
    expect(sitesOf(await server.eventsOf('read'))).toEqual([app.at('request')]);
    await expect.poll(() => rulesIn(server.stdout)).toContain('allow.shutdown');
  });

  // In log mode, since no event can be sent from an `exit` handler, and ahead of the handler that sums up.
  test.each([
    ['is quiet in a server', true, {}, false],
    ['is reported with allow.shutdown off', true, { shutdown: false }, true],
    ['is reported in a script that never listened', false, {}, true],
  ])('work in an exit handler %s', async (_, listens, allow, isReported) => {
    const exiting = createApp(`
      process.prependListener('exit', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100)); // @save
      if (${listens}) require('net').createServer().listen(0, '127.0.0.1').unref();`);
    const { stderr, code } = await exiting.run(['-r', 'sentry-blocking-detection/register', 'app.js'], {
      env: { BLOCKING_DETECTION_STARTUP_WINDOW_MS: '0', BLOCKING_DETECTION_ALLOW: JSON.stringify(allow) },
    });
    expect([code, stderr.includes(`Atomics.wait at ${exiting.at('save')}`)]).toEqual([0, isReported]);
  });
});
