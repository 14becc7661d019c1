import { fork } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const SHOP_FOLDER = fileURLToPath(new URL('..', import.meta.url));

const TRAFFIC = [
  ['GET', '/products', 10],
  ['GET', '/cart', 4],
  ['GET', '/checkout', 4],
  ['GET', '/export', 3],
  ['POST', '/signup', 3],
  ['POST', '/admin/reload', 3],
  ['GET', '/related', 2],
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

export async function driveTraffic(url, prefixes = ['', '/fixed']) {
  for (const prefix of prefixes) {
    for (const [method, route, times] of TRAFFIC) {
      const body = method === 'POST' ? '{"password":"correct horse"}' : undefined;
      for (let sent = 0; sent < times; sent++) {
        const response = await fetch(url + prefix + route, {
          method,
          body,
          headers: { 'content-type': 'application/json' },
        });
        await response.arrayBuffer();
        if (!response.ok) throw new Error(`${method} ${prefix}${route} answered ${response.status}`);
      }
    }
  }
}
