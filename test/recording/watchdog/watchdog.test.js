import { once } from 'node:events';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { App, createApp, functionOf, issuesOf, ROOT } from '../../support/app.js';
import { IS_WINDOWS } from '../../support/platform.js';

const script = (body, sentryOptions = '{}', options = '{}') =>
  createApp(`
    const { init, serve, sleep, spin, watchdog, workers } = require('harness');
    const Sentry = init({ stallThresholdMs: 100, cooldownMs: 0, ...${options} }, ${sentryOptions});
    function stall() { spin(300); }
    (async () => { ${body} })();`);

describe('exits as it would without the product', () => {
  test('by itself after a stall, silently', async () => {
    const result = await script('await watchdog(); stall();').run();
    expect(result).toMatchObject({ code: 0, stdout: '', stderr: '' });
    expect(result.events.map(functionOf)).toEqual(['stall']);
  });

  // Probes come every 2 ms here, so some of these exits race with one.
  test.each([
    ['during a stall', 'spin(60); process.exit(7);', { code: 7, stderr: '' }],
    ['just after one', 'spin(60); setImmediate(() => process.exit(7));', { code: 7, stderr: '' }],
  ])('on process.exit() %s', async (_, body, expected) => {
    const app = createApp(`
      const { spin, watchdog } = require('harness');
      require('sentry-blocking-detection').startBlockingMonitor({ stallThresholdMs: 10 });
      watchdog().then(() => { ${body} });`);
    for (let run = 0; run < 6; run++) expect(await app.run()).toMatchObject({ stdout: '', ...expected });
  });

  test.skipIf(IS_WINDOWS).each(['SIGTERM', 'SIGINT'])('on %s during a stall', async (signal) => {
    const running = await script(`await watchdog(); spin(150); console.log('stuck'); for (;;);`).launch(
      'app.js',
    );
    await once(running.child.stdout, 'data');
    running.child.kill(signal);
    expect(await running.ended).toMatchObject({ signal, stderr: '' });
  });
});

test.runIf(process.platform === 'linux')("no port opens but the app's", async () => {
  const server = await script('serve({ stall });').serve();
  expect(await server.eventsOf('stall')).toHaveLength(1);
  const proc = `/proc/${server.child.pid}`;
  const sockets = fs.readdirSync(`${proc}/fd`).map((fd) => fs.readlinkSync(`${proc}/fd/${fd}`));
  const listening = ['tcp', 'tcp6']
    .filter((table) => fs.existsSync(`${proc}/net/${table}`))
    .flatMap((table) => fs.readFileSync(`${proc}/net/${table}`, 'utf8').split('\n'))
    .map((row) => row.trim().split(/\s+/))
    .filter((fields) => fields[3] === '0A' && sockets.includes(`socket:[${fields[9]}]`));
  expect(listening.map((fields) => parseInt(fields[1].split(':')[1], 16))).toEqual([
    Number(new URL(server.url).port),
  ]);
});

describe('where stalls cannot be detected', () => {
  const permission = process.allowedNodeEnvironmentFlags.has('--permission')
    ? '--permission'
    : '--experimental-permission';
  const network = process.allowedNodeEnvironmentFlags.has('--allow-net') ? ['--allow-net'] : [];
  test.each([
    ['the permission model is on', [permission, '--allow-fs-read=*', '--allow-worker', ...network], ''],
    [
      'there is no inspector',
      [],
      `const get = process.getBuiltinModule; process.getBuiltinModule = (id) => { if (id.endsWith('inspector')) throw new Error('not built in'); return get(id); };`,
    ],
    [
      'the watchdog thread could not start',
      [],
      `require('worker_threads').Worker = function () { throw new Error('no threads'); };`,
    ],
  ])('calls still are, and the debug log says once that %s', async (reason, flags, setUp) => {
    const app = createApp(`${setUp}
      const { init, spin } = require('harness');
      init({ stallThresholdMs: 100 }, { debug: true });
      setTimeout(() => { spin(200); require('fs').statSync('.'); }, 100);`);
    const { code, stdout, events } = await app.run([...flags, 'app.js']);
    expect([code, events.map(functionOf)]).toEqual([0, ['fs.statSync']]);
    expect(stdout.match(/Stalls are not detected.*/g)).toEqual([expect.stringContaining(reason)]);
  });

  test('the first process of node --test, which has no inspector, lives through a stall, and its tests are watched', async () => {
    const app = createApp({
      'stall.js': `setImmediate(function stall() { require('harness').spin(1000); });`,
      'a.test.js': '',
    });
    const preloads = ['--require', 'sentry-blocking-detection/register', '--require', './stall.js'];
    const { code, stdout, stderr } = await app.run([...preloads, '--test', 'a.test.js']);
    expect([code, stderr]).toEqual([0, '']);
    expect(stdout).toContain('error: stall at stall.js:1 stalled');
  });
});

describe('the watchdog', () => {
  test('is restarted three times and no more', async () => {
    const body = `
      await watchdog();
      await workers[0].terminate();
      await new Promise((resolve) => { const alive = setInterval(() => {}, 99); setImmediate(() => workers[1].once('online', () => resolve(clearInterval(alive)))); });
      stall();
      for (let index = 1; index < workers.length; index++) { await sleep(10); await workers[index].terminate(); await sleep(10); }
      console.log('started', workers.length);`;
    const { stdout, code, receiver } = await script(body, '{ debug: true }').run();
    expect([code, receiver.events.map(functionOf)]).toEqual([0, ['stall']]);
    expect(stdout).toContain('started 4');
    expect(stdout).toContain('the watchdog thread died 4 times');
  });

  test("that fails is no error of the app's", async () => {
    const { code, receiver } = await script(
      `await watchdog(); workers[0].emit('error', new Error('fault')); stall();`,
    ).run();
    expect([code, receiver.events.map(functionOf)]).toEqual([0, ['stall']]);
  });

  test('does not make V8 keep what the app logs', async () => {
    const body = `await watchdog(); stall();
      const kept = ((value) => (console.log(value), new WeakRef(value)))({});
      for (let tries = 0; tries < 50 && (await sleep(100), gc(), kept.deref()); tries++);
      console.log(kept.deref());`;
    expect((await script(body, '{ maxBreadcrumbs: 0 }').run(['--expose-gc', 'app.js'])).stdout).toBe(
      '{}\nundefined\n',
    );
  });

  test('ends on Sentry.close()', async () => {
    const body = `await watchdog(); const ended = require('events').once(workers[0], 'exit'); await Sentry.close(); await ended; stall(); console.log(workers.length);`;
    expect(await script(body).run()).toMatchObject({ stdout: '1\n', events: [] });
  });

  test('is not started with stallThresholdMs: false', async () => {
    const result = await script(
      'await sleep(100); stall(); console.log(workers.length);',
      '{}',
      '{ stallThresholdMs: false }',
    ).run();
    expect(result).toMatchObject({ stdout: '0\n', events: [] });
  });
});

test('a vm time-out always ends its script, and the stall is charged to the caller', async () => {
  const { stdout } = await new App(ROOT).run('test/support/vm-timeouts.cjs');
  expect(JSON.parse(stdout)).toEqual({ timedOut: 100, culprits: expect.arrayContaining(['runRule']) });
});

describe('beside', () => {
  test('--inspect, where a pause in the debugger is no stall', async () => {
    const body = `
      await watchdog();
      const debuggerThread = new (require('worker_threads').Worker)(\`
        const session = new (require('inspector').Session)();
        const { parentPort } = require('worker_threads');
        session.connectToMainThread();
        parentPort.on('message', () => {});
        session.on('Debugger.paused', () => setTimeout(() => session.post('Debugger.resume', () => session.disconnect()), 900));
        session.post('Debugger.enable', () => parentPort.postMessage('on'));\`, { eval: true });
      await require('events').once(debuggerThread, 'message');
      serve({ stall, pause() { const start = Date.now(); debugger; return Date.now() - start > 800; } });`;
    const server = await script(body, '{}', '{ hangThresholdMs: 500 }').serve([
      '--inspect=127.0.0.1:0',
      'app.js',
    ]);
    expect(await server.get('pause')).toBe('true');
    expect((await server.eventsOf('stall')).map(functionOf)).toEqual(['stall']);
  });

  test('includeLocalVariables', async () => {
    const body = `serve({ stall, fail() { const local = 42; try { throw new Error('real' + Math.random()); } catch (error) { Sentry.captureException(error); } } });`;
    const server = await script(body, '{ includeLocalVariables: true }').serve();
    const locals = async () => (await server.eventsOf('fail'), JSON.stringify(server.receiver.events));
    await expect.poll(locals, { interval: 100 }).toContain('"local":42');
    expect((await server.eventsOf('stall')).map(functionOf)).toEqual(['stall']);
  });

  test('cluster', async () => {
    const app = createApp(`
      const cluster = require('cluster');
      if (cluster.isPrimary) {
        for (let count = 0; count < 2; count++) cluster.fork();
      } else {
        const { init, spin, watchdog } = require('harness');
        const Sentry = init({ stallThresholdMs: 100 });
        require('fs').statSync('.');
        require('net').createServer().listen(0, '127.0.0.1', async () => {
          await watchdog();
          await new Promise(setImmediate);
          Sentry.withIsolationScope(function stall() { spin(400); });
          await Sentry.flush();
          cluster.worker.disconnect();
        });
      }`);
    const { events, code, stderr } = await app.run();
    expect([code, stderr, events.map(functionOf), issuesOf(events).length]).toEqual([
      0,
      '',
      ['stall', 'stall'],
      1,
    ]);
  });

  test.each([
    ['NODE_OPTIONS', [], { NODE_OPTIONS: '--require ./preload.js' }],
    ['a flag', ['--require', './preload.js'], {}],
  ])('a preload in %s, which the watchdog does not run', async (_, flags, env) => {
    // The SDK's own loader thread would run it.
    const app = script('await watchdog(); stall();', '{ enableRuntimeChannelInjection: false }');
    fs.writeFileSync(`${app.folder}/preload.js`, `require('fs').writeSync(1, 'preloaded\\n');`);
    const { stdout, events } = await app.run([...flags, 'app.js'], { env });
    expect([stdout, events.map(functionOf)]).toEqual(['preloaded\n', ['stall']]);
  });
});
