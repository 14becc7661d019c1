// Servers that hang until the test lets them go.
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { expect } from 'vitest';
import { blocking, createApp, exceptionOf } from './app.js';
import { atEnd } from './cleanup.js';

// It naps with functions taken before any wrapper, so the loop is held with no call and no need of a CPU.
export const HOLD = `
  const [{ wait }, { existsSync, unlinkSync }] = [Atomics, require('fs')];
  module.exports = (ms) => {
    for (let napped = 0; napped < ms; napped += 20) {
      if (existsSync('release')) return unlinkSync('release');
      wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    }
  };`;

/** `/stuck` and `/vendored` hang until released, or for `?ms`. `sentryOptions` and `afterInit` are code. */
export const hangingApp = (sentryOptions = '{}', afterInit = '', options = '{}') =>
  createApp({
    'node_modules/harness/hold.js': HOLD,
    'vendor.js': `const hold = require('harness/hold');
      exports.vendored = function vendored(ms) { hold(ms); };`,
    'app.js': `
      const hold = require('harness/hold');
      const { init, serve } = require('harness');
      const Sentry = require('sentry-blocking-detection/node');
      const { vendored } = require('./vendor.js');
      init({ stallThresholdMs: 100, hangThresholdMs: 300, cooldownMs: 0, ...${options} }, ${sentryOptions});
      ${afterInit}
      const msOf = ({ url }) => Number(url.split('?')[1] ?? Infinity);
      function stuck(ms) {
        hold(ms); // a secret in the source
      }
      serve({
        stuck: (request) => stuck(msOf(request)),
        vendored: (request) => vendored(msOf(request)),
        fail: () => Sentry.captureException(new Error('real')),
      });`,
  });

export const kindsOf = (events) => blocking(events).map(({ tags }) => tags['blocking.kind']);

/** Lets `/stuck` hang until an event arrives, and gives all the events that come of it. */
export async function hangUntilSent(app, server, init) {
  const events = () => blocking(server.receiver.events);
  const before = events().length;
  const answered = server.get('stuck', init);
  await expect.poll(() => events().length).toBe(before + 1);
  fs.writeFileSync(path.join(app.folder, 'release'), '');
  await answered;
  return server.take();
}

/** The hang's event, which must be its only one. */
export async function sentEarly(app, server, init) {
  const taken = await hangUntilSent(app, server, init);
  expect(kindsOf(taken), taken.map((event) => exceptionOf(event).value).join('\n')).toEqual(['hang']);
  return taken[0];
}

/** The kinds of event that come of a hang of four times the threshold. */
export const kindsOfLongHang = async (server, route = 'stuck') =>
  kindsOf(await server.eventsOf(`${route}?1200`));

/** A proxy that leads only to the receiver, and notes what it was asked for. */
export async function newProxy(receiver) {
  const targets = [];
  const server = http.createServer().on('connect', ({ url }, client) => {
    targets.push(url);
    const upstream = net.connect(receiver.server.address().port, '127.0.0.1', () =>
      client.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    client
      .on('error', () => {})
      .pipe(upstream.on('error', () => {}))
      .pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => void server.close());
  return { targets, url: `http://127.0.0.1:${server.address().port}` };
}

/** Lets `/stuck` hang until stderr tells of it, and gives the events that come of it. */
export async function hangUntilTold(app, server) {
  const answered = server.get('stuck');
  await expect.poll(() => server.stderr).toContain('is stuck');
  expect(blocking(server.receiver.events)).toEqual([]);
  fs.writeFileSync(path.join(app.folder, 'release'), '');
  await answered;
  return server.take();
}
