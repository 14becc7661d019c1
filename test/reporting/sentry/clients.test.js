// Which client gets a detection, what its hooks are given, and what it costs the client's own work.
import { describe, expect, test } from 'vitest';
import { blocking, createApp, exceptionOf, functionOf, newReceiver, isCpuWait } from '../../support/app.js';
import { hangingApp, kindsOfLongHang, sentEarly } from '../../support/hangs.js';

test('the hint of a call and a stall is like that of captureException', async () => {
  const app = hangingApp(
    `{ beforeSend(event, { originalException: error, syntheticException, event_id: id }) {
      const { type, value } = event.exception.values[0];
      const facts = [error instanceof Error, error.name === type, error.message === value, /app\\.js:\\d/.test(error.stack.split('\\n    at ').slice(1))];
      return { ...event, dist: String([...facts, syntheticException instanceof Error, id === event.event_id]) };
    } }`,
    `Sentry.withIsolationScope(() => require('fs').statSync('.'));`,
  );
  const server = await app.serve();
  await server.eventsOf('fail', 'stuck?200');
  const events = server.receiver.events.filter((event) => !isCpuWait(event));
  expect(events.map(({ tags }) => tags?.['blocking.kind'] ?? 'error').sort()).toEqual([
    'call',
    'error',
    'stall',
  ]);
  expect(events.map(({ dist }) => dist)).toEqual(Array(3).fill(String(Array(6).fill(true))));
});

describe('after a second Sentry.init', () => {
  test.each([
    [
      'with the integration, only the second client gets',
      '{ integrations: [integration()] }',
      ['fs.existsSync'],
    ],
    ['with enabled: false, neither gets', '{ integrations: [integration()], enabled: false }', []],
    ["with dsn: '', neither gets", `{ integrations: [integration()], dsn: '' }`, []],
    ['without the integration, neither gets', '{}', []],
  ])('%s a detection', async (_, options, expected) => {
    const second = await newReceiver();
    const app = createApp(`
      const fs = require('fs');
      const Sentry = require('harness').init();
      const integration = Sentry.blockingDetectionIntegration;
      fs.statSync('.');
      Sentry.flush().then(() => {
        Sentry.init({ dsn: '${second.dsn}', ...${options} });
        Sentry.withIsolationScope(() => fs.existsSync('.'));
      });`);
    const { events } = await app.run();
    expect([events.map(functionOf), blocking(second.events).map(functionOf)]).toEqual([
      ['fs.statSync'],
      expected,
    ]);
  });

  test('with enabled: false, no hang is sent', async () => {
    const app = hangingApp(
      '{}',
      `process.stdin.on('data', () => console.log(Sentry.init({ enabled: false }) && 'off'));`,
    );
    const server = await app.serve();
    await sentEarly(app, server);
    server.child.stdin.write('now');
    await expect.poll(() => server.stdout).toContain('off');
    expect(await kindsOfLongHang(server)).toEqual([]);
  });
});

test.each([
  ["with dsn: '' nothing is wrapped, started, detected or sent", `{ dsn: '' }`, 'false 0\n', []],
  ['with a DSN it all is', '{}', 'detected\ntrue 1\n', ['fs.statSync']],
])('%s', async (_, options, output, expected) => {
  // The environment names a receiver in both rows.
  const app = createApp(`
    const fs = require('fs');
    const { init, workers } = require('harness');
    const original = fs.statSync;
    init({ onDetection: () => console.log('detected') }, ${options});
    fs.statSync('.');
    process.on('exit', () => console.log(fs.statSync !== original, workers.length));`);
  const { stdout, events } = await app.run();
  expect([stdout, events.map(functionOf)]).toEqual([output, expected]);
});

describe('flush', () => {
  test("keeps its time-out in a busy process, where the SDK's own count of ticks runs slow", async () => {
    // The SDK waits for as many turns of the loop as the time-out has milliseconds.
    const app = createApp(`
      const { init, spin } = require('harness');
      const Sentry = init({ stallThresholdMs: false }, { beforeSend: () => new Promise(flushWhileBusy) });
      function flushWhileBusy() {
        let turns = 0;
        setInterval(() => (turns++, spin(10)), 1);
        Sentry.flush(300).then((isFlushed) => {
          console.log(isFlushed, turns < 100);
          process.exit();
        });
      }
      require('fs').statSync('.');`);
    expect((await app.run()).stdout).toBe('false true\n');
  });

  test("hands the app's events to the SDK at once and with the whole time-out", async () => {
    const app = createApp(`
      const Sentry = require('sentry-blocking-detection/node');
      const { flush } = Sentry.NodeClient.prototype;
      Sentry.NodeClient.prototype.flush = function (timeout) { console.log(timeout); return flush.call(this, timeout); };
      const client = require('harness').init().getClient();
      require('fs').statSync('.');
      client.flush(40_000).then(() => process.exit());
      console.log('called');`);
    const { stdout, events } = await app.run();
    expect([stdout.split('\n').slice(0, 2), events.map(functionOf)]).toEqual([
      ['40000', 'called'],
      ['fs.statSync'],
    ]);
  });
});

describe('a fault in the SDK never reaches the app', () => {
  test.each([
    [
      'while it starts',
      `integrations: [{ name: 'Faulty', setup(client) { client.getEventProcessors = fail; } }, integration()]`,
      /Could not start/,
    ],
    [
      'while it captures an event',
      `integrations: [integration(), { name: 'Faulty', afterAllSetup(client) { client.getEventProcessors = fail; } }]`,
      /^$/,
    ],
  ])('%s', async (_, options, warning) => {
    const app = createApp(`
      const Sentry = require('sentry-blocking-detection/node');
      const fail = () => { throw new Error('fault'); };
      const integration = () => Sentry.blockingDetectionIntegration({ onDetection: () => console.log('detected') });
      Sentry.init({ ${options} });
      require('fs').statSync('.');`);
    const { code, stdout, stderr, receiver } = await app.run();
    expect([code, stdout, receiver.events.map(exceptionOf)]).toEqual([0, 'detected\n', []]);
    expect(stderr).toMatch(warning);
  });
});

test('a stack parser that throws fails neither the set-up nor a call', async () => {
  const app = createApp(`
    const { init, watchdog } = require('harness');
    let isParsed = false;
    init({}, { stackParser() { isParsed = true; throw new Error('fault'); } });
    watchdog().then(() => console.log(String(require('child_process').execSync('echo ran')).trim(), isParsed));`);
  expect(await app.run()).toMatchObject({ code: 0, stdout: 'ran true\n', stderr: '' });
});
