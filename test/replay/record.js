// `npm run record [-- -t name]` runs the apps in apps.js under the real SDK, and stores their turns for the replays.
// It needs Linux and an idle machine. The tests' times then have to be pinned again; their fingerprints never do.
import { execFileSync, spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { createApp, ROOT } from '../support/app.js';
import { atEnd } from '../support/cleanup.js';
import { sendInOneWrite } from '../support/requests.js';
import { APPS } from './apps.js';
import { encode, RECORDED_ROOT } from './format.js';

// Lets the last step's garbage and timers settle, so that they are in no turn of the next.
const REST_MS = 200;

function shareCpuWithRival({ child }) {
  const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'));
  execFileSync('taskset', ['-cp', cpu, String(child.pid)]);
  const rival = spawn('taskset', ['-c', cpu, 'sh', '-c', 'while :; do :; done']);
  atEnd(() => rival.kill('SIGKILL'));
  return rival;
}

test.each(Object.entries(APPS))('%s', async (name, recipe) => {
  const {
    files,
    build,
    options,
    sdkOptions,
    flags = [],
    steps = '',
    bursts = {},
    series = {},
    hasRival,
  } = recipe;
  const app = createApp({
    ...files,
    'node_modules/tap/index.js': fs.readFileSync(new URL('tap.cjs', import.meta.url)),
  });
  build?.(app.folder);
  const env = { OPTIONS: JSON.stringify([{ hangThresholdMs: false, ...options }, sdkOptions]) };
  const server = await app.serve([...flags, '--require', 'tap', 'app.js'], { env });
  const rival = hasRival && shareCpuWithRival(server);
  const read = (file) =>
    fs
      .readFileSync(path.join(app.folder, file), 'utf8')
      .replaceAll(path.dirname(app.folder), RECORDED_ROOT)
      .replaceAll(`${ROOT}dist/`, `${RECORDED_ROOT}/node_modules/sentry-blocking-detection/dist/`)
      .replaceAll(ROOT, `${RECORDED_ROOT}/`);

  const requests = [
    ...steps
      .split(/\s+/)
      .filter(Boolean)
      .map((step) => [step, [step]]),
    ...Object.entries(bursts),
    ...Object.entries(series),
  ];
  const turnsByStep = {};
  for (const [step, routes] of requests) {
    await sleep(REST_MS);
    await server.take();
    if (step in series) for (const route of routes) await server.get(route);
    else await sendInOneWrite(server, routes);
    await sleep(REST_MS);
    await server.take();
    turnsByStep[step] = JSON.parse(read('turns.json')).map(({ gc, ...turn }) => {
      const isRecent = ({ endedAt = Infinity }) => endedAt > turn.startedAt - REST_MS;
      return {
        ...turn,
        gc: gc && { pauses: gc.pauses.filter(isRecent), markings: gc.markings.filter(isRecent) },
      };
    });
  }
  if (rival) rival.kill('SIGKILL');
  server.child.kill('SIGKILL');

  expect(Object.values(turnsByStep).flat()).not.toEqual([]);
  const names = [...Object.keys(files), 'package.json', 'node_modules/harness/index.js'];
  if (build) names.push('app.js', 'app.js.map');
  const text = encode(Object.fromEntries(names.map((file) => [file, read(file)])), turnsByStep);
  fs.writeFileSync(new URL(`recordings/${name}.json`, import.meta.url), text);
});
