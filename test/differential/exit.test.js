// How and when a process ends.
import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { createApp, functionOf } from '../support/app.js';
import { IS_WINDOWS } from '../support/platform.js';
import { compare } from './compare.js';

// The stall has been probed and reported by the time that `ending` runs, so the watchdog's session is open.
const afterStall = (ending, sdkOptions = '{}') => `
  const { start, untilReported } = require('subject');
  const { spin } = require('harness');
  const Sentry = start({}, ${sdkOptions});
  function stall() { spin(300); }
  process.on('exit', (code) => console.log('exit', code));
  untilReported(stall).then(async () => {
    ${ending}
  });`;

const BY_SIGNALS = [
  ['by its own SIGTERM', 'process.kill(process.pid); for (;;);', { signal: 'SIGTERM', stdout: '' }],
  [
    'by a signal that its handler raises again',
    `process.once('SIGINT', (name) => { console.log(name); process.kill(process.pid, name); });
    setInterval(() => {}, 1000);
    process.kill(process.pid, 'SIGINT');`,
    { signal: 'SIGINT', stdout: 'SIGINT\n' },
  ],
];

test.each([
  ['by itself', 'process.exitCode = 4;', { code: 4, stdout: 'exit 4\n' }],
  ['by process.exit()', 'spin(150); process.exit(7);', { code: 7, stdout: 'exit 7\n' }],
  [
    'by process.exit() in an exit listener',
    `process.prependListener('exit', () => process.exit(8));`,
    { code: 8, stdout: '' },
  ],
  ['by process.reallyExit()', 'process.reallyExit(5);', { code: 5, stdout: '' }],
  ...(IS_WINDOWS ? [] : BY_SIGNALS),
  ['after Sentry.close()', 'console.log(await Sentry.close());', { code: 0, stdout: 'true\nexit 0\n' }],
])('a process ends %s', async (_, ending, expected) => {
  const result = await compare(afterStall(ending));
  expect(result).toMatchObject({ ...expected, stderr: '' });
  expect(result.detected).toContain('stall');
});

test.skipIf(IS_WINDOWS)(
  'process.emit, process.kill and process.exit give the same results and errors',
  async () => {
    const { stdout, detected } = await compare(
      afterStall(`
      const attempt = (run) => { try { return run(); } catch (error) { return error.code ?? error.message; } };
      process.on('job', function (...args) { console.log(this === process, args); });
      const other = new (require('events'))().on('job', () => console.log('other'));
      console.log(process.emit('job'), process.emit('job', 1, 2, 3), process.emit('nobody'), process.emit.call(other, 'job'));
      console.log(attempt(() => process.emit('error', new Error('unheard'))), process.emit.name, process.emit.length);
      console.log(process.kill(process.pid, 0), process.kill(process.pid, 'SIGWINCH'));
      console.log(attempt(() => process.kill(process.pid, 'SIGNOPE')), attempt(() => process.exit('a')));
      console.log(Object.keys(process).join());
      await untilReported(function livesOn() { spin(300); });`),
    );
    expect(stdout).toContain('true true false true\nunheard emit 1\ntrue true\nERR_UNKNOWN_SIGNAL');
    expect(detected).toEqual(['livesOn', 'stall']);
  },
);

test.each([
  ['once', 0, 'beforeExit 0\n'],
  ['again for each time that they add work', 2, 'beforeExit 0\n'.repeat(3)],
])('beforeExit listeners run %s', async (_, rounds, expected) => {
  const { stdout, detected } = await compare(`
    require('subject').start({ cooldownMs: 0 }, { release: undefined });
    let rounds = ${rounds};
    process.on('beforeExit', (code) => {
      console.log('beforeExit', code);
      require('fs').existsSync('.');
      if (rounds-- > 0) setTimeout(() => require('fs').statSync('.'), 1);
    });
    require('fs').statSync('.');`);
  expect([stdout, detected]).toEqual([expected, ['fs.statSync']]);
});

// Ticks and microtasks that keep each other going hide the end of their callback.
const TICKS = 'for (let times = 0; times < 200; times++) await new Promise(process.nextTick);';

test.each([
  ['holds the loop', 'spin(300);'],
  ['holds the loop, and then awaits many ticks', `spin(300); ${TICKS}`],
  [
    'holds the loop behind a replaced process.emit',
    'spin(300);',
    `process.emit = require('events').prototype.emit;`,
  ],
])('a beforeExit listener that %s runs once', async (_, work, setup = '') => {
  const { code, stdout, detected } = await compare(
    afterStall(
      `${setup}
      let runs = 0;
      process.on('beforeExit', async () => {
        if (++runs === 3) process.exit(1);
        console.log('beforeExit');
        ${work}
      });`,
      // With a release, the SDK sends its session from a `beforeExit` listener, and so has them all run again.
      '{ release: undefined }',
    ),
  );
  expect([code, stdout, detected]).toEqual([0, 'beforeExit\nexit 0\n', ['stall']]);
});

test('a last callback that awaits many ticks is reported, and beforeExit listeners run once', async () => {
  const { stdout, detected } = await compare(`
    require('subject').start({}, { release: undefined });
    process.on('beforeExit', () => console.log('beforeExit'));
    const last = async () => {
      require('fs').statSync('.');
      ${TICKS}
    };
    require('subject').ready().then(() => setTimeout(last, 100));`);
  expect([stdout, detected]).toEqual(['beforeExit\n', ['fs.statSync']]);
});

test.each([
  ['one detection', 1, 1],
  ['a storm of them', 90, 8],
])('a script exits by itself when the endpoint never answers %s', async (_, calls, sent) => {
  const { code, stderr, watched } = await compare(
    `require('subject').start({ cooldownMs: 0 }, { release: undefined });
    for (let times = 0; times < ${calls}; times++) require('fs').statSync('.');`,
    { answer: () => {} },
  );
  expect([code, stderr, watched.events.length]).toEqual([0, '', sent]);
});

test('a script exits by itself when the endpoint falls silent on a connection that it has answered', async () => {
  const answered = new Set();
  const { code, watched } = await compare(
    `const Sentry = require('subject').start({}, { release: undefined, transportOptions: { keepAlive: true } });
    require('fs').statSync('.');
    Sentry.flush().then(() => setImmediate(() => require('fs').existsSync('.')));`,
    { answer: (response) => answered.size === 0 && answered.add(response.end()) },
  );
  expect([code, watched.events.map(functionOf)]).toEqual([0, ['fs.statSync', 'fs.existsSync']]);
});

test('a script exits by itself when the endpoint never finishes its answer', async () => {
  const { code, detected } = await compare(
    `require('subject').start({}, { release: undefined });
    require('fs').statSync('.');`,
    { answer: (response) => response.write('{') },
  );
  expect([code, detected]).toEqual([0, ['fs.statSync']]);
});

test('a script that waits for flush goes on when the endpoint never answers, and hears that events are left', async () => {
  const { code, stdout, watched } = await compare(
    `const { start, note } = require('subject');
    const Sentry = start({ cooldownMs: 0 }, { release: undefined });
    process.on('beforeExit', () => console.log('beforeExit'));
    for (let times = 0; times < 20; times++) require('fs').statSync('.');
    Sentry.flush().then((isFlushed) => (note(isFlushed), console.log('flushed')));`,
    { answer: () => {} },
  );
  expect([code, stdout, watched.notes]).toEqual([0, 'flushed\nbeforeExit\n', [false]]);
});

test("a script's flush ends when its detections wait for a transport that holds nothing open", async () => {
  const { code, stdout } = await compare(
    `const transport = () => ({ send: () => new Promise(() => {}), flush: async () => true });
    const Sentry = require('subject').start({ cooldownMs: 0 }, { release: undefined, transport });
    for (let times = 0; times < 20; times++) require('fs').statSync('.');
    Sentry.flush().then(() => console.log('flushed'));`,
  );
  expect([code, stdout]).toEqual([0, 'flushed\n']);
});

// Linux leaves a connection unanswered while a listener's queue is full. This listener never takes from its queue.
test.runIf(process.platform === 'linux')(
  'a script exits by itself when the endpoint never takes its connection',
  async () => {
    const deaf = await createApp(`
    const server = require('net').createServer().listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => {
      require('fs').writeSync(1, String(server.address().port));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    });`).launch('app.js');
    await expect.poll(() => deaf.stdout).not.toBe('');
    const queued = [1, 2].map(() => net.connect(Number(deaf.stdout), '127.0.0.1'));
    await Promise.all(queued.map((socket) => once(socket, 'connect')));
    const { code, stdout, watched } = await compare(
      `const { start, note } = require('subject');
    const Sentry = start({}, { release: undefined });
    require('fs').statSync('.');
    Sentry.flush().then((isFlushed) => (note(isFlushed), console.log('flushed')));`,
      { env: { SENTRY_DSN: `http://public@127.0.0.1:${deaf.stdout}/1` } },
    );
    queued.forEach((socket) => socket.destroy());
    expect([code, stdout, watched.notes]).toEqual([0, 'flushed\n', [false]]);
  },
);

test('a process with other work waits for a slow answer to a detection, as the SDK would', async () => {
  const running = await createApp(`
    const Sentry = require('harness').init({ startupWindowMs: 0 });
    Sentry.getClient().on('afterSendEvent', (_, { statusCode }) => console.log(statusCode));
    require('diagnostics_channel').subscribe('http.client.request.start', ({ request: { socket } }) => {
      const { unref } = socket;
      socket.unref = () => (console.error('overdue'), unref.call(socket));
    });
    require('fs').statSync('.');
    process.stdin.resume();`).launch('app.js');
  const unanswered = [];
  running.receiver.answer = (response) => unanswered.push(response);
  await expect.poll(() => running.stderr).toContain('overdue\noverdue');
  unanswered[0].writeHead(202).end();
  await expect.poll(() => running.stdout).toBe('202\n');
});

describe.skipIf(IS_WINDOWS)('in log mode, Ctrl-C', () => {
  const interrupted = async (body, first = '') => {
    const app = `
      const fs = require('fs');
      const { workers } = require('harness');
      const stay = setInterval(() => {}, 1000);
      ${first}
      // The call shows that log mode's threads have started.
      process.nextTick(() => Promise.all(workers.map((worker) => new Promise((resolve) => worker.once('online', resolve)))).then(() => fs.statSync('.')));
      process.stdin.once('data', () => { process.stdin.destroy(); ${body} });`;
    return compare(app, {
      watchedArgs: ['--require', 'sentry-blocking-detection/register'],
      env: { BLOCKING_DETECTION_FORMAT: 'json', BLOCKING_DETECTION_ALLOW: '{"startup":false}' },
      async drive(running, isWatched) {
        if (isWatched) await expect.poll(() => running.stderr).toContain('fs.statSync');
        running.child.stdin.write('go');
        await expect.poll(() => running.stdout).toContain('ready');
        running.child.kill('SIGINT');
      },
    });
  };

  test.each([
    ['an idle process', `console.log('ready');`],
    ['an endless loop', `console.log('ready'); for (;;);`],
    [
      'a process that has removed its handler',
      `process.on('SIGINT', Date).off('SIGINT', Date); console.log('ready');`,
    ],
  ])('ends %s', async (_, body) => {
    expect(await interrupted(body)).toMatchObject({ signal: 'SIGINT', stdout: 'ready\n' });
  });

  // It stays for longer than log mode waits before it raises a signal again.
  const HANDLER = `process.on('SIGINT', () => { console.log(process.listenerCount('SIGINT')); setTimeout(clearInterval, 500, stay); });`;

  test.each([
    ['at once', '', HANDLER],
    ['later', HANDLER, ''],
  ])('goes once to a handler that was added %s', async (_, later, first) => {
    const result = await interrupted(`${later} console.log('ready');`, first);
    expect(result).toMatchObject({ code: 0, stdout: 'ready\n1\n' });
  });
});
