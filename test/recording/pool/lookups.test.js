// Before glibc asks a resolver for a name with no dot, it reads the file that HOSTALIASES names. Here that is a pipe
// which no one writes to, so such a lookup keeps its thread for good, and no query is ever sent.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp } from '../../support/app.js';
import { PRELUDE, start, titleOf } from '../../support/servers.js';

const isGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;
// A daemon that answers for glibc would ask a real resolver.
const hasDaemon = () =>
  fs.existsSync('/var/run/nscd') ||
  /^hosts:.*\b(resolve|sss|wins)\b/m.test(fs.readFileSync('/etc/nsswitch.conf', 'utf8'));

describe.runIf(isGlibc && !hasDaemon()).concurrent('DNS lookups', () => {
  const app = createApp(`${PRELUDE}
    const dns = require('dns');
    const stuck = (count) => { while (count--) dns.lookup('secret-partner', () => {}); };
    const quick = () => dns.promises.lookup('localhost');
    serve({
      async queued() { stuck(2); quick(); await sleep(2500); },
      async slow() { stuck(2); await sleep(2500); },
      async moving() { for (const end = Date.now() + 2500; Date.now() < end; ) await Promise.all(Array.from({ length: 20 }, quick)); },
      async suppressed() { Sentry.withoutBlockingDetection(() => stuck(3)); await sleep(2500); },
    });`);
  const HOSTALIASES = path.join(app.folder, 'aliases');
  beforeAll(() => void execFileSync('mkfifo', [HOSTALIASES]));
  const serve = (options, env) =>
    start(
      app,
      { startupWindowMs: 0, ...options },
      { env: { HOSTALIASES, RES_OPTIONS: 'attempts:0', ...env } },
    );

  test('that wait behind two stuck ones are an issue of their own, with no host name', async ({ expect }) => {
    const server = await serve();
    const [event, ...others] = await server.eventsOf('queued');
    expect([titleOf(event).replace(/[\d.]+ s/, 'T'), others]).toEqual([
      'DNS lookups waited T behind slow ones',
      [],
    ]);
    expect(event).toMatchObject({
      fingerprint: ['blocking:pool;', 'dns;'],
      tags: { 'blocking.kind': 'pool', 'blocking.api': 'dns.lookup' },
    });
    expect(JSON.stringify(server.receiver.envelopes.map(({ items }) => items))).not.toContain(
      'secret-partner',
    );
  });

  test.for([
    ['they are slow, but none waits', 'slow'],
    ['their queue keeps moving', 'moving'],
    ['a larger pool has room for them', 'queued', {}, { UV_THREADPOOL_SIZE: '5' }],
    ['they are suppressed', 'suppressed'],
    ['they are ignored', 'queued', { ignore: [{ api: 'dns.lookup' }] }],
  ])('are quiet when %s', async ([, route, options, env], { expect }) => {
    expect((await (await serve(options, env)).eventsOf(route)).map(titleOf)).toEqual([]);
  });
});

test("Node's list of requests, which lookups are read from, prints no warning", async () => {
  const app = createApp('console.log(process._getActiveRequests.name, process._getActiveRequests())');
  const { stdout, stderr } = await app.run(['--pending-deprecation', 'app.js']);
  expect([stdout, stderr]).toEqual(['_getActiveRequests []\n', '']);
});
