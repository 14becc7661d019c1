import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from './lab.js';

export const TARGET = 1.03;
export const MODES = [
  ['', {}],
  [', tracing', { TRACING: '1' }],
];
export const STREAMS = 10_000;

/** Gives a function that sends so many requests to `bench/apps/express.cjs`, over connections that it keeps. */
export function loadOn(port, route = 'healthy', connections = 16) {
  const options = {
    agent: new http.Agent({ keepAlive: true, maxFreeSockets: connections }),
    port,
    host: '127.0.0.1',
    method: 'POST',
    path: `/${route}/7`,
    headers: { 'content-type': 'application/json' },
  };
  const send = () =>
    new Promise((resolve, reject) => {
      const onResponse = (response) =>
        response.statusCode === 200
          ? response.resume().on('end', resolve)
          : reject(new Error(`Status ${response.statusCode}`));
      http.request(options, onResponse).on('error', reject).end('{"product":3,"quantity":2}');
    });
  return async (requests, perSecond = Infinity) => {
    const startedAt = performance.now();
    let sent = 0;
    async function client() {
      while (sent < requests) {
        const waitMs = startedAt + (sent++ / perSecond) * 1000 - performance.now();
        if (waitMs > 0) await sleep(waitMs);
        await send();
      }
    }
    await Promise.all(Array.from({ length: connections }, client));
  };
}

/** Opens event streams that stay idle until the server ends. */
export const openStreams = (port, count) => count > 0 && start(['streams.cjs', port, count]);
