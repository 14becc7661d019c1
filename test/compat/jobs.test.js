// The set-up page's recipes for jobs, messages and cluster mode, with the real libraries and a real Redis.
import { spawn } from 'node:child_process';
import { beforeAll, describe, expect, test } from 'vitest';
import { freePort } from '../../scripts/free-port.js';
import { blocking, siteOf, temporaryFolder } from '../support/app.js';
import { atEnd } from '../support/cleanup.js';
import { recipe } from '../support/docs.js';
import { install, pack } from '../support/install.js';
import { appIn, fingerprintsIn, SDK, startHost, WORK } from './host.js';

const LIBRARIES = [
  'bullmq@6.9.0',
  'ioredis@6.2.0',
  'socket.io@4.8.4',
  'socket.io-client@4.8.4',
  'ws@8.23.4',
  'node-cron@4.6.0',
];
const COMMON = {
  ...recipe('instrument.mjs'),
  ...recipe('as-job.mjs'),
  'work.js': WORK,
  // Only the second job stalls, so an event's user shows whether each job had a scope of its own.
  'handlers.mjs': `import * as Sentry from '@sentry/node';
    import { healthy, stall } from './work.js';
    let jobs = 0;
    export async function buildReport() {
      if (++jobs === 1) Sentry.setTag('first', 'yes');
      Sentry.setUser({ id: jobs });
      await healthy();
      if (jobs === 2) stall();
      return 'built';
    }`,
};
const WITH_SDK = ['--import', './instrument.mjs'];

let installed;
beforeAll(async () => {
  installed = await install([await pack(), `@sentry/node@${SDK[11]}`, ...LIBRARIES]);
});

async function startRedis() {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--dir', temporaryFolder()];
  const redis = spawn('redis-server', args.map(String));
  atEnd(() => redis.kill('SIGKILL'));
  await new Promise((resolve, reject) => {
    redis.on('error', (cause) => reject(new Error('These tests need redis-server on the PATH.', { cause })));
    redis.on('exit', (code) => reject(new Error(`Redis ended with code ${code}.`)));
    redis.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
  });
  return { REDIS_HOST: '127.0.0.1', REDIS_PORT: port };
}

/** The process has only just started, so this also shows that a job is no boot. */
async function expectNamed(app, running, name) {
  const events = () => blocking(running.receiver.events);
  await expect.poll(() => events().length, { message: running.stderr }).toBeGreaterThan(0);
  running.child.kill('SIGKILL');
  expect(events()).toMatchObject([
    {
      transaction: name,
      user: { id: 2 },
      fingerprint: fingerprintsIn('work.js')[1],
      contexts: { blocking: { triggered_by: [expect.stringContaining(`${name} (1×`)] } },
    },
  ]);
  expect([siteOf(events()[0]), events()[0].tags.first]).toEqual([app.at('stall', 'work.js'), undefined]);
}

describe('BullMQ', () => {
  const PRODUCER = `import { Queue } from 'bullmq';
    const queue = new Queue('reports', { connection: { host: process.env.REDIS_HOST, port: Number(process.env.REDIS_PORT) } });
    for (const id of [1, 2]) await queue.add('monthly', { id });
    await queue.close();`;

  async function startWorker(name, files) {
    const env = await startRedis();
    const app = appIn(installed, name, {
      ...COMMON,
      ...recipe('worker.mjs'),
      'producer.mjs': PRODUCER,
      ...files,
    });
    const worker = await app.launch([...WITH_SDK, 'worker.mjs'], { env });
    expect(await app.run('producer.mjs', { env })).toMatchObject({ code: 0 });
    return { app, worker };
  }

  test("a worker's stall names its job", async () => {
    const { app, worker } = await startWorker('bullmq');
    await expectNamed(app, worker, 'reports monthly');
  });

  test('a job that never ends reaches Sentry, though the app has a filter', async () => {
    const { worker } = await startWorker('bullmq-stuck', {
      'handlers.mjs': `import * as Sentry from '@sentry/node';
        Sentry.addEventProcessor((event) => event);
        export function buildReport() { for (;;); }`,
    });
    await expect.poll(() => blocking(worker.receiver.events).map(siteOf)).toEqual(['handlers.mjs:3']);
    worker.child.kill('SIGKILL');
  });
});

const SOCKET_SERVER = (file, create) => `import http from 'node:http';
  import { Server } from 'socket.io';
  import { WebSocketServer } from 'ws';
  import { handleMessages } from './${file}';
  const server = http.createServer((request, response) => response.end('healthy'));
  handleMessages(${create});
  server.listen(Number(process.env.PORT), '127.0.0.1');`;
const socketIoClient = (transport) => `import { io } from 'socket.io-client';
  const socket = io('http://127.0.0.1:' + process.env.PORT, { transports: ['${transport}'] });
  for (const id of [1, 2]) console.log(await socket.emitWithAck('report', id));
  socket.close();`;
const WS_CLIENT = `import { once } from 'node:events';
  import WebSocket from 'ws';
  const socket = new WebSocket('ws://127.0.0.1:' + process.env.PORT);
  await once(socket, 'open');
  for (const id of ['1', '2']) socket.send(id), console.log(String(await once(socket, 'message').then(([data]) => data)));
  socket.close();`;

test.each([
  ['socket.io over a WebSocket', 'socket-io.mjs', 'new Server(server)', socketIoClient('websocket')],
  ['socket.io over polling', 'socket-io.mjs', 'new Server(server)', socketIoClient('polling')],
  ['ws', 'ws.mjs', 'new WebSocketServer({ server })', WS_CLIENT],
])('%s: a stall names its message', async (name, file, create, client) => {
  const files = { ...COMMON, ...recipe(file), 'server.js': SOCKET_SERVER(file, create), 'client.js': client };
  const app = appIn(installed, name, files);
  const env = { PORT: await freePort() };
  const server = await app.launch([...WITH_SDK, 'server.js'], { env });
  await expect.poll(async () => (await fetch(`http://127.0.0.1:${env.PORT}`)).text()).toBe('healthy');
  expect((await app.run('client.js', { env })).stdout).toBe('built\nbuilt\n');
  await expectNamed(app, server, 'message report');
});

test("a cron job's stall names it", async () => {
  const app = appIn(installed, 'cron', { ...COMMON, ...recipe('cron.mjs') });
  const running = await app.launch([...WITH_SDK, 'cron.mjs'], { env: { SCHEDULE: '* * * * * *' } });
  await expectNamed(app, running, 'nightly report');
});

test('in cluster mode, each worker reports its request under one fingerprint', async () => {
  const app = appIn(installed, 'cluster', {
    ...COMMON,
    ...recipe('cluster.mjs'),
    'server.js': `import http from 'node:http';
      import * as Sentry from '@sentry/node';
      import * as work from './work.js';
      // With no kept connection, the requests go to each worker in turn.
      http.createServer(async (request, response) => {
        Sentry.setTag('pid', process.pid);
        await work[request.url.slice(1)]();
        response.setHeader('connection', 'close').end();
      }).listen(Number(process.env.PORT), '127.0.0.1');`,
  });
  const host = await startHost(app, [...WITH_SDK, 'cluster.mjs']);
  const events = () => blocking(host.receiver.events);
  await expect
    .poll(async () => (await host.get('stall'), new Set(events().map(({ tags }) => tags.pid)).size))
    .toBe(2);
  // The workers end when their channel to the primary closes.
  host.child.kill('SIGKILL');
  for (const { fingerprint, transaction } of events())
    expect([fingerprint, transaction]).toEqual([fingerprintsIn('work.js')[1], 'GET /stall']);
});
