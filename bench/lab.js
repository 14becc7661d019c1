// A folder with the packed package and its peers installed, and the processes that run in it.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const LAB = path.join(ROOT, '.cache/bench');
export const TOOLS = ['sentry', 'ours', 'node-native', 'blocked-at'];

// `@sentry/node-native` needs the SDK of its own version, so every tool runs on that one.
const SDK = '11.8.0';
const PACKAGES = [
  `@sentry/node@${SDK}`,
  `@sentry/core@${SDK}`,
  `@sentry/node-native@${SDK}`,
  'blocked-at@1.2.0',
  'express@5.3.0',
  'bcrypt@6.0.0',
  'libsql@0.5.29',
];

export function prepareLab() {
  const npm = (cwd, ...args) =>
    execFileSync('npm', [...args, '--ignore-scripts', '--loglevel=error'], { cwd, stdio: 'pipe' });
  fs.rmSync(LAB, { recursive: true, force: true });
  fs.cpSync(path.join(ROOT, 'bench/apps'), LAB, { recursive: true });
  fs.writeFileSync(path.join(LAB, 'package.json'), '{}');
  npm(ROOT, 'pack', '--pack-destination', LAB);
  npm(
    LAB,
    'install',
    '--prefer-offline',
    ...PACKAGES,
    `./${fs.readdirSync(LAB).find((name) => name.endsWith('.tgz'))}`,
  );
}

const children = new Set();
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** Resolves with the app's first message. `command` goes before `node`. */
export async function start(args, env, command = []) {
  const [program, ...rest] = [...command, process.execPath, ...args];
  const child = spawn(program, rest, {
    cwd: LAB,
    env: { PATH: process.env.PATH, ...env },
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  children.add(child);
  const exited = once(child, 'exit').then(() => children.delete(child));
  const next = async () => {
    const message = await Promise.race([once(child, 'message'), exited]);
    if (!Array.isArray(message)) throw new Error(`${args.join(' ')} ended early with ${JSON.stringify(env)}`);
    return message[0];
  };
  return {
    child,
    ...(await next()),
    ask: () => (child.send('?'), next()),
    stop: (signal = 'SIGKILL') => (child.kill(signal), exited),
  };
}

export async function runOnce(args, env) {
  const app = await start(args, env);
  await app.stop();
  return app;
}

/** Takes envelopes and drops them unread, so that tracing costs the measuring process little. */
export async function startSink() {
  const server = http.createServer((request, response) =>
    request.resume().on('end', () => response.end('{}')),
  );
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://public@127.0.0.1:${server.address().port}/1`;
}
