// A dependency brings its own copy of the package, of another release.
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, functionOf, ROOT } from '../support/app.js';
import { buildCommit, RELEASES } from '../support/releases.js';

const APP = `
  const fs = require('fs');
  const { serve, sleep, spin } = require('harness');
  const [ofApp, ofDependency] = JSON.parse(process.env.COPIES).map((folder) => require(folder));
  const excuse = ofDependency.withoutBlockingDetection;
  const block = () => (fs.statSync('.'), spin(300));
  let trigger;
  const triggered = new Promise((resolve) => (trigger = resolve));
  const startWaiting = () => excuse(async () => (await triggered, block()));
  const before = process.env.FIRST === 'dependency' && startWaiting();
  const Sentry = require('@sentry/node');
  Sentry.init({ integrations: [ofApp.blockingDetectionIntegration({ stallThresholdMs: 100, cooldownMs: 0, startupWindowMs: 0, allow: { sameCause: false } })] });
  const waiting = before || startWaiting();
  const store = { load() {} };
  ofDependency.markAsBlocking(store, 'load');
  // Requests to a server that was started in excused code are still watched.
  excuse(() => serve({
    excused: () => excuse(block),
    later: () => excuse(async () => (await sleep(1), block())),
    native: () => void excuse(() => JSON.parse('[' + '1.5,'.repeat(1e7) + '1]')),
    started: () => (trigger(), waiting),
    watched: block,
    marked: () => store.load(),
    flush: () => Sentry.flush(),
  }));`;

describe.each(Object.entries(RELEASES))('beside release %s', (version, commit) => {
  const folders = { now: ROOT };
  beforeAll(async () => {
    folders.earlier = await buildCommit(commit);
  });

  async function start(copies, FIRST) {
    const COPIES = JSON.stringify(copies.map((name) => folders[name]));
    const server = await createApp(APP).serve('app.js', { env: { COPIES, FIRST } });
    return async (...routes) => (await server.eventsOf(...routes, 'flush')).map(functionOf).sort();
  }

  test.each([
    ['now', 'earlier', 'app'],
    ['now', 'earlier', 'dependency'],
    ['earlier', 'now', 'app'],
    ['earlier', 'now', 'dependency'],
  ])(
    "the app's monitor (%s) honours a dependency's suppression (%s), with the %s first",
    async (app, dependency, first) => {
      const detectedIn = await start([app, dependency], first);
      expect(await detectedIn('excused', 'later', 'native', 'started')).toEqual([]);
      expect(await detectedIn('watched')).toEqual(['block', 'fs.statSync']);
    },
  );

  // Later releases have a monitor of their own, and share only their suppression.
  test.runIf(version === '0.3.0')(
    "an earlier copy's markAsBlocking reaches a monitor that is running",
    async () => {
      const detectedIn = await start(['now', 'earlier'], 'app');
      expect(await detectedIn('marked')).toEqual(['load']);
    },
  );
});
