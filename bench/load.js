import http from 'node:http';

export const TARGET = 1.02;
export const MODES = [
  ['', {}],
  [', tracing', { TRACING: '1' }],
];
const CONNECTIONS = 16;

/** Gives a function that sends so many requests to `bench/apps/express.cjs`, over connections that it keeps. */
export function loadOn(port) {
  const options = {
    agent: new http.Agent({ keepAlive: true }),
    port,
    host: '127.0.0.1',
    method: 'POST',
    path: '/orders/7',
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
  return async (requests) => {
    let sent = 0;
    await Promise.all(
      Array.from({ length: CONNECTIONS }, async () => {
        while (sent++ < requests) await send();
      }),
    );
  };
}
