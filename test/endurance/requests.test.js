import net from 'node:net';
import { expect, test } from 'vitest';
import { createApp } from '../support/app.js';

const APP = `
  const { init, serve, sleep } = require('harness');
  const Sentry = init({}, { tracesSampleRate: Number(process.env.RATE) || undefined });
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const responses = [];
  const note = (response) => responses.push(new WeakRef(response));
  serve({
    ok: (request, response) => note(response),
    block: (request, response) => (note(response), Atomics.wait(cell, 0, 0, 12)),
    abort: (request, response) => (note(response), request.socket.destroy(), new Promise(() => {})),
    async measure() {
      // Aborted requests are looked for once a second, and the transport's idle sockets last for two.
      await Sentry.flush();
      await sleep(3000);
      gc();
      const live = responses.splice(0).filter((response) => response.deref()).length;
      await sleep(1);
      gc();
      return { live, heapMb: process.memoryUsage().heapUsed / 2 ** 20 };
    },
  });`;

const CLIENTS = 20;
const ROUNDS = 4;
const TURNS = 25;

/** One connection with ten requests, the last of which the server never answers. */
function visit(port, turn) {
  const routes = [...Array(8).fill('ok'), turn % 5 ? 'ok' : 'block', 'abort'];
  const next = () => socket.write(`GET /${routes.shift()} HTTP/1.1\r\nHost: a\r\n\r\n`);
  const socket = net
    .connect(port, '127.0.0.1', next)
    .on('data', next)
    .on('error', () => {});
  return new Promise((resolve) => socket.on('close', resolve));
}

test.each([0, 1])(
  '20,000 requests, some aborted and some blocking, leave nothing behind at a trace rate of %i',
  async (RATE) => {
    const server = await createApp(APP).serve(['--expose-gc', 'app.js'], { env: { RATE } });
    const rounds = [];
    while (rounds.length < ROUNDS) {
      for (let turn = 0; turn < TURNS; turn++)
        await Promise.all(Array.from({ length: CLIENTS }, () => visit(new URL(server.url).port, turn)));
      rounds.push(JSON.parse(await server.get('measure')));
    }
    // On a busy machine the first block can be a `warning`, which counts no queued requests, since a wait for a CPU
    // is taken out of its 12 ms.
    const error = (await server.take()).find(({ level }) => level === 'error');
    expect(error.contexts.blocking.requests_delayed).toBeGreaterThan(0);
    // The SDK and Node keep the latest few.
    expect(Math.max(...rounds.map(({ live }) => live))).toBeLessThan(2 * CLIENTS);
    expect(rounds.at(-1).heapMb - rounds[1].heapMb).toBeLessThan(2);
  },
);
