import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../free-port.js';
import { python, SERVERS_FOLDER } from './python.js';

const START_ATTEMPTS = 600;

/** A new Bugsink on loopback, with one user and one project. `stop` deletes its data. */
export async function startBugsink() {
  const interpreter = python();
  const data = fs.mkdtempSync(path.join(os.tmpdir(), 'bugsink-'));
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;
  const env = {
    ...process.env,
    PYTHONPATH: SERVERS_FOLDER,
    PYTHONDONTWRITEBYTECODE: '1',
    DJANGO_SETTINGS_MODULE: 'bugsink_settings',
    BUGSINK_DATA: data,
    BUGSINK_SECRET: randomBytes(32).toString('hex'),
    BUGSINK_URL: url,
  };
  const output = execFileSync(interpreter, [path.join(SERVERS_FOLDER, 'bugsink_setup.py')], {
    cwd: data,
    env,
    stdio: 'pipe',
  });
  const account = JSON.parse(String(output).trim().split('\n').at(-1));

  const gunicorn = [
    '-m',
    'gunicorn',
    `--bind=${address}`,
    // A browser opens connections that it leaves idle, and each would hold a worker that has no threads.
    '--threads=4',
    // The sample app blocks for longer than the default of 2 s. The SDK would then send its next events on
    // connections that have been closed meanwhile, and lose some.
    '--keep-alive=60',
    '--graceful-timeout=1',
    'bugsink.wsgi',
  ];
  const server = spawn(interpreter, gunicorn, { cwd: data, env, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  server.stderr.on('data', (text) => (log = (log + text).slice(-10_000)));
  const exited = once(server, 'exit');

  async function api(route) {
    const response = await fetch(`${url}/api/canonical/0/${route}`, {
      headers: { authorization: `Bearer ${account.token}` },
    });
    if (!response.ok) throw new Error(`Bugsink answered ${response.status} to ${route}`);
    return response.json();
  }
  const issues = async () => (await api(`issues/?project=${account.project}`)).results;

  async function stop() {
    server.kill();
    await exited;
    fs.rmSync(data, { recursive: true, force: true });
  }

  for (let attempt = 1; !(await issues().catch(() => undefined)); attempt++) {
    if (attempt === START_ATTEMPTS || server.exitCode !== null) {
      await stop();
      throw new Error(`Bugsink did not start:\n${log}`);
    }
    await sleep(100);
  }
  return { ...account, url, api, issues, stop };
}
