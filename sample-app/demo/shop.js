import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const SHOP_FOLDER = fileURLToPath(new URL('..', import.meta.url));

const SHOPPERS = 5;
// Method, route, times, and how many at once. The most harmful come last, which puts them first in a dashboard that sorts by time.
const TRAFFIC = [
  ['GET', '/products', 10],
  ['GET', '/cart', 4],
  ['GET', '/checkout', 4],
  ['GET', '/export', 3],
  ['POST', '/signup', 3],
  ['POST', '/admin/reload', 3],
  ['POST', '/orders', 2],
  ['POST', '/admin/keys', 1],
  // About 1.5 s in all. That is one event however the turns divide it, since each takes a second.
  ['GET', '/offers', 1, 38],
  ['GET', '/related', 2],
  ['POST', '/login', 2],
  ['POST', '/cart/merge', 50],
];

export async function startShop(env, folder = SHOP_FOLDER) {
  const child = fork(path.join(folder, 'server.js'), {
    cwd: folder,
    execArgv: ['--import', './instrument.js'],
    env: { ...process.env, PORT: '0', ...env },
  });
  const exited = once(child, 'exit');
  const [started] = await Promise.race([once(child, 'message'), exited]);
  if (!started?.url) throw new Error('The sample app did not start.');
  return {
    url: started.url,
    /** Resolves to whether the app got all its events out. */
    async stop() {
      if (child.connected) child.disconnect();
      return (await exited)[0] === 0;
    },
  };
}

async function send(url, method = 'GET') {
  const body = method === 'POST' ? '{"password":"correct horse"}' : undefined;
  const response = await fetch(url, { method, body, headers: { 'content-type': 'application/json' } });
  await response.arrayBuffer();
  if (!response.ok) throw new Error(`${method} ${url} answered ${response.status}`);
}

/**
 * Has the requests arrive in one turn of the server's event loop. Their connections are opened first, and
 * `node:http` writes them all within milliseconds, where `fetch` can take longer than a stall on a busy machine.
 */
async function sendBurst(url, route, count) {
  const agent = new http.Agent({ keepAlive: true });
  async function get(target) {
    const [response] = await once(http.get(target, { agent }), 'response');
    await response.toArray();
    if (response.statusCode !== 200) throw new Error(`GET ${target} answered ${response.statusCode}`);
  }
  for (const target of [`${url}/stock`, url + route])
    await Promise.all(Array.from({ length: count }, () => get(target)));
  agent.destroy();
}

/** Requests each route in turn, while other shoppers keep asking for a healthy one. */
export async function driveTraffic(url, prefixes = ['', '/fixed']) {
  let isDone = false;
  async function browse() {
    while (!isDone) await send(`${url}/stock`);
  }
  async function visitRoutes() {
    for (const prefix of prefixes) {
      for (const [method, route, times, atOnce = 1] of TRAFFIC) {
        for (let sent = 0; sent < times; sent++) {
          if (atOnce > 1) await sendBurst(url, prefix + route, atOnce);
          else await send(url + prefix + route, method);
        }
      }
    }
  }
  await Promise.all([
    ...Array.from({ length: SHOPPERS }, browse),
    visitRoutes().finally(() => (isDone = true)),
  ]);
}
