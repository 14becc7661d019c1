// What every host app has in common, and the one check that each has to pass.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { freePort } from '../../scripts/free-port.js';
import { App, blocking, functionOf, siteOf, writeFiles } from '../support/app.js';
import { install, pack } from '../support/install.js';

export const SDK = { 9: '9.47.2', 10: '10.78.1', 11: '11.27.0' };
export const EXPRESS = 'express@5.3.0';

export const installNext = async () =>
  install([await pack(), `@sentry/nextjs@${SDK[11]}`, 'next@16.5.2', 'react@19', 'react-dom@19']);

// Waiting for a CPU is no stall, so a loop that went by the clock would be too short on a busy machine.
const CPU_MS = '(process.cpuUsage().user + process.cpuUsage().system) / 1000';

/** Valid as JavaScript and as TypeScript. */
export const WORK = `import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';

export function call() {
  const text = readFileSync('package.json', 'utf8'); // @call
  return text.length;
}

export function stall() {
  let sum = 0;
  for (const end = ${CPU_MS} + 500; ${CPU_MS} < end; ) sum++; // @stall
  return sum;
}

export async function healthy() {
  console.log('healthy');
  return (await readFile('package.json', 'utf8')).length;
}
`;

export const WORK_CJS = `${WORK.replace(/import (.*) from (.*);/g, 'const $1 = require($2);').replaceAll('export ', '')}
module.exports = { call, stall, healthy };
`;

export const INSTRUMENT = `import * as Sentry from 'sentry-blocking-detection/node';
Sentry.init({ integrations: [Sentry.blockingDetectionIntegration()] });
`;

/** Needs `Sentry` and `work` in scope. */
export const ROUTES = `{ ...work, flush: () => Sentry.flush(), fail: () => Sentry.captureException(new Error('ordinary')) }`;

export const expressServer = (workFile, first = '') => `${first}
import * as Sentry from 'sentry-blocking-detection/node';
import express from 'express';
import * as work from '${workFile}';
const app = express();
for (const [name, run] of Object.entries(${ROUTES})) app.get('/' + name, async (req, res) => res.json(await run()));
app.listen(Number(process.env.PORT), '127.0.0.1');
`;

export const ESM_FILES = {
  'instrument.js': INSTRUMENT,
  'server.js': expressServer('./work.js'),
  'work.js': WORK,
};
export const ESM_ARGS = ['--import', './instrument.js', 'server.js'];

export const CJS_SERVER = `const Sentry = require('sentry-blocking-detection/node');
Sentry.init({ tracesSampleRate: 1, integrations: [Sentry.blockingDetectionIntegration()] });
const work = require('./work.cjs');
const routes = ${ROUTES};
require('http')
  .createServer(async (req, res) => res.end(JSON.stringify(await routes[req.url.slice(1)]())))
  .listen(Number(process.env.PORT), '127.0.0.1');
`;

/** A new app in a folder below the installed packages. */
export function appIn(installed, name, files) {
  const folder = path.join(installed, name);
  writeFiles(folder, { 'package.json': '{"type":"module"}', ...files });
  // As deployed: older than the process.
  for (const file of Object.keys(files)) fs.utimesSync(path.join(folder, file), 1, 1);
  return new App(folder);
}

export async function startHost(app, args, options = {}) {
  const port = await freePort();
  const host = await app.launch(args, { ...options, env: { PORT: port, ...options.env } });
  host.get = async (route, init) => {
    const response = await fetch(`http://127.0.0.1:${port}/${route}`, init);
    expect(response.status, host.stderr).toBe(200);
    return response.text();
  };
  host.eventsOf = async (...routes) => {
    for (const route of [...routes, 'flush']) await host.get(route);
    return blocking(host.receiver.events);
  };
  await expect
    .poll(() => host.get('healthy'), { interval: 100, message: 'the host did not start' })
    .toBeDefined()
    .catch((error) => {
      throw new Error(host.stderr, { cause: error });
    });
  return host;
}

/** No false alarm; then the right site, with its request, for a call and for a stall. Gives their events. */
export async function checkHost(
  app,
  args,
  { sites, workFile = 'work.js', alsoHealthy = [], ...options } = {},
) {
  const host = await startHost(app, args, options);
  const quiet = await host.eventsOf('fail', ...alsoHealthy, ...Array(20).fill('healthy'));
  expect(quiet.map((event) => event.exception.values[0].value)).toEqual([]);
  await host.eventsOf('call');
  const events = await host.eventsOf('stall');
  host.child.kill();
  expect(events.map(siteOf)).toEqual(sites ?? [app.at('call', workFile), app.at('stall', workFile)]);
  expect(functionOf(events[0])).toBe('fs.readFileSync');
  expect(events.map(({ request }) => request?.url?.split('/').at(-1))).toEqual(['call', 'stall']);
  return { ...host, events, fingerprints: events.map(({ fingerprint }) => fingerprint) };
}

/** The identities of the two sites in `WORK`, which no host, build or version may change. */
export const fingerprintsIn = (file) => [
  ['blocking:call;', `file:${file};`, 'code:13beded7f168#1;'],
  ['blocking:stall;', `file:${file};`, 'code:ecd189c4115e#1;'],
];
