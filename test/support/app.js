import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { startReceiver } from '../../sample-app/demo/receiver.js';
import { atEnd } from './cleanup.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export function temporaryFolder() {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'blocking-')));
  atEnd(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
}

export async function newReceiver() {
  const receiver = await startReceiver();
  atEnd(() => receiver.close());
  return receiver;
}

// Nothing of the machine's or the runner's may steer an app, least of all to another host, or slow its start.
export const CLEAN_ENV = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(SENTRY|VITEST|NODE_|npm_|BLOCKING)|_proxy$|_COLOR$/i.test(name),
  ),
);

/** A folder whose scripts run as real processes, each against a receiver of its own. */
export class App {
  constructor(folder) {
    this.folder = folder;
  }

  async launch(args, { env, node = process.execPath, ipc = false, receiver, cwd = this.folder } = {}) {
    receiver ??= await newReceiver();
    const child = spawn(node, [args].flat(), {
      cwd,
      env: { ...CLEAN_ENV, SENTRY_DSN: receiver.dsn, ...env },
      stdio: ['pipe', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
    });
    atEnd(() => child.kill('SIGKILL'));
    const running = { child, receiver, stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text) => (running.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text));
    running.ended = once(child, 'close').then(([code, signal]) => {
      const { stdout, stderr } = running;
      return { code, signal, stdout, stderr, receiver, events: blocking(receiver.events) };
    });
    return running;
  }

  async run(args = 'app.js', options) {
    return (await this.launch(args, options)).ended;
  }

  async serve(args = 'app.js', options) {
    const server = await this.launch(args, { ...options, ipc: true });
    const message = async () => {
      const [received] = await Promise.race([once(server.child, 'message'), server.ended.then(() => [])]);
      if (!received) throw new Error(`The app ended:\n${server.stderr}`);
      return received;
    };
    server.url = `http://127.0.0.1:${(await message()).port}`;
    server.get = async (route, init) => (await fetch(`${server.url}/${route}`, init)).text();
    let taken = 0;
    server.select = blocking;
    /** The blocking events since the last call, once the app has flushed. */
    server.take = async () => {
      server.child.send('flush');
      await message();
      const events = server.select(server.receiver.events);
      const added = events.slice(taken, (taken = events.length));
      // Events that are sent together can arrive in any order. A hang has the time of its stall.
      const hasHang = added.some(({ tags }) => tags?.['blocking.kind'] === 'hang');
      return hasHang ? added : added.sort((a, b) => a.timestamp - b.timestamp);
    };
    server.eventsOf = async (...routes) => {
      for (const route of routes) await server.get(route);
      return server.take();
    };
    return server;
  }

  /** `file:line` of the line that ends in the comment `// @marker`. */
  at(marker, file = 'app.js') {
    const lines = fs.readFileSync(path.join(this.folder, file), 'utf8').split(/\r?\n/);
    const index = lines.findIndex((line) => line.endsWith(`// @${marker}`));
    if (index < 0) throw new Error(`No marker ${marker} in ${file}`);
    return `${file}:${index + 1}`;
  }
}

export function installHarness(folder) {
  writeFiles(folder, {
    'node_modules/harness/index.js': fs.readFileSync(new URL('harness.cjs', import.meta.url)),
  });
}

/** An app outside the checkout that sees the checkout's packages, this one included. */
export function createApp(files, name = 'app') {
  const parent = temporaryFolder();
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(parent, 'node_modules'), 'junction');
  const folder = path.join(parent, name);
  writeFiles(folder, { 'package.json': '{}', ...(typeof files === 'string' ? { 'app.js': files } : files) });
  installHarness(folder);
  return new App(folder);
}

export const isCpuWait = ({ fingerprint }) => fingerprint?.[1] === 'cpu-wait;';
/** Leaves out "Waiting for a CPU", which any test can raise on a busy machine. */
export const blocking = (events) =>
  events.filter((event) => event.tags?.['blocking.kind'] && !isCpuWait(event));
export const exceptionOf = (event) => event.exception.values[0];
export const framesOf = (event) => exceptionOf(event).stacktrace?.frames ?? [];
export const issuesOf = (events) => [...new Set(events.map(({ fingerprint }) => fingerprint.join('')))];
/** The call site that the event's title names, as `file:line`. */
export function siteOf(event) {
  const { value } = exceptionOf(event);
  const [, file, line] = / (?:at|near) (.+):(\d+) (?:\w+ for|holds the loop) /.exec(value) ?? [];
  // A long title leaves out folders, and the details then give the whole path.
  return file && `${/The file is (.+)\.$/m.exec(value)?.[1] ?? file}:${line}`;
}
export const functionOf = (event) => exceptionOf(event).value.split(' ')[0];
