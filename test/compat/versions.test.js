import { beforeAll, describe, expect, test } from 'vitest';
import { SUBJECT_FILES } from '../differential/compare.js';
import { App, blocking, createApp, functionOf, installHarness, ROOT, siteOf } from '../support/app.js';
import { install, installNode, NODE_VERSIONS, pack } from '../support/install.js';
import { bundledApp, checkMappedFrames } from '../support/large-bundle.js';
import { compareSpans, JOBS_APP } from '../support/spans.js';
import { checkTraces, TRACED_APP } from '../support/traces.js';
import {
  appIn,
  checkHost,
  CJS_SERVER,
  EXPRESS,
  ESM_ARGS,
  ESM_FILES,
  fingerprintsIn,
  SDK,
  startHost,
  WORK_CJS,
} from './host.js';

const CJS = { 'server.cjs': CJS_SERVER, 'work.cjs': WORK_CJS };

describe.each(['9.0.0', SDK[9], '10.0.0', SDK[10], '11.0.0', SDK[11]])('@sentry/node %s', (version) => {
  let installed;
  beforeAll(async () => {
    installed = await install([await pack(), `@sentry/node@${version}`, `@sentry/core@${version}`, EXPRESS]);
  });

  test('a root span makes a job, which is named, and a query does not', async () => {
    const app = appIn(installed, 'span-job', {
      'job.cjs': `const Sentry = require('sentry-blocking-detection/node');
        Sentry.init({ tracesSampleRate: 1, integrations: [Sentry.blockingDetectionIntegration()] });
        const work = require('./work.cjs');
        const server = require('net').createServer().listen(0, '127.0.0.1', () => setImmediate(() => {
          Sentry.startSpan({ name: 'SELECT 1', op: 'db' }, () => require('fs').statSync('.'));
          Sentry.startSpan({ name: 'process reports', op: 'queue.process' }, () => Sentry.startSpan({ name: 'step' }, work.call));
          setImmediate(() => server.close());
        }));`,
      'work.cjs': WORK_CJS,
    });
    const { events } = await app.run('job.cjs');
    expect(events.map((event) => [siteOf(event), event.transaction])).toEqual([
      [app.at('call', 'work.cjs'), 'process reports'],
    ]);
  });

  test('a job with an isolation scope has the thread pool watched', async () => {
    const app = appIn(installed, 'scope-job', {
      'job.cjs': `const Sentry = require('sentry-blocking-detection/node');
        let isReported = false;
        const onDetection = ({ kind }) => (isReported ||= kind === 'pool');
        Sentry.init({ integrations: [Sentry.blockingDetectionIntegration({ startupWindowMs: 0, onDetection })] });
        const hash = () => new Promise((done) => require('crypto').pbkdf2('a', 'b', 100000, 8, 'sha512', done));
        Sentry.withIsolationScope(async () => {
          for (const end = Date.now() + 30000; !isReported && Date.now() < end; ) await Promise.all(Array.from({ length: 48 }, hash));
        });`,
    });
    expect((await app.run('job.cjs')).events.map(({ tags }) => tags['blocking.kind'])).toContain('pool');
  });

  test('ESM with --import, on Express', async () => {
    expect((await checkHost(appIn(installed, 'esm', ESM_FILES), ESM_ARGS)).fingerprints).toEqual(
      fingerprintsIn('work.js'),
    );
  });

  test('CommonJS with tracing: the trace is kept, release health is not touched, and a hang is sent', async () => {
    const app = appIn(installed, 'cjs', {
      ...CJS,
      'server.cjs': CJS_SERVER.replace('tracesSampleRate: 1', "release: '1', $&")
        .replace('Integration()', 'Integration({ hangThresholdMs: 1000 })')
        .replace('...work', '$&, hang() { for (;;); }'),
    });
    const host = await startHost(app, 'server.cjs');
    const traceId = 'a'.repeat(32);
    await host.get('call', { headers: { 'sentry-trace': `${traceId}-${'b'.repeat(16)}-1` } });
    const events = await host.eventsOf('stall');
    expect(events.map(siteOf).sort()).toEqual(
      [app.at('call', 'work.cjs'), app.at('stall', 'work.cjs')].sort(),
    );
    expect(events.map(({ contexts }) => contexts.trace.trace_id)).toContain(traceId);
    await host.get('flush');
    const buckets = host.receiver.itemsOf('sessions').flatMap(({ aggregates }) => aggregates);
    expect(new Set(buckets.map(({ errored }) => errored))).toEqual(new Set([0]));
    host.get('hang').catch(() => {});
    await expect
      .poll(() => blocking(host.receiver.events).map(({ tags }) => tags['blocking.kind']))
      .toContain('hang');
    host.child.kill();
  });

  async function serveTraced(name, env) {
    const app = appIn(installed, name, { 'package.json': '{}', 'app.js': TRACED_APP });
    installHarness(app.folder);
    return [app, await app.serve('app.js', { env })];
  }

  test('a block shows in its own trace and in those that it delayed', async () => {
    await checkTraces(...(await serveTraced('traced')));
  });

  test.runIf(version === SDK[10])('and so it does with span streaming', async () => {
    const [app, server] = await serveTraced('streamed', { SDK: '{"traceLifecycle":"stream"}' });
    await checkTraces(app, server);
    expect(server.receiver.itemsOf('transaction')).toEqual([]);
  });

  test.each(['static', ...([SDK[10], '11.0.0', SDK[11]].includes(version) ? ['stream'] : [])])(
    "with traceLifecycle %s, the app's spans are as without the integration",
    async (lifecycle) => {
      const app = appIn(installed, `spans-${lifecycle}`, {
        'package.json': '{}',
        'app.js': JOBS_APP,
        ...SUBJECT_FILES,
      });
      installHarness(app.folder);
      await compareSpans(app, lifecycle);
    },
  );

  test("close sends a site's last totals", async () => {
    const [, server] = await serveTraced('summary', { OPTIONS: '{"stallThresholdMs":false}' });
    expect(await server.eventsOf(...Array(5).fill('call'))).toHaveLength(1);
    await server.get('close');
    expect(blocking(server.receiver.events).map(({ contexts }) => contexts.blocking.count)).toEqual([1, 4]);
  });

  test('metrics are sent, or else the debug log says that the SDK has none', async () => {
    const [, server] = await serveTraced('metrics', { OPTIONS: '{"metrics":true}', SDK: '{"debug":true}' });
    await server.eventsOf('call');
    const hasMetrics = !['9.0.0', SDK[9], '10.0.0'].includes(version);
    expect(server.receiver.itemsOf('trace_metric').length > 0).toBe(hasMetrics);
    await expect
      .poll(() => /BlockingDetection.*metrics/.test(server.stdout + server.stderr))
      .toBe(!hasMetrics);
  });
});

describe.each(NODE_VERSIONS)('Node %s', (version) => {
  let node, installed;
  beforeAll(async () => {
    node = await installNode(version);
    installed = await install([await pack(), `@sentry/node@${SDK[11]}`, EXPRESS]);
  });

  test('ESM with --import gives the same fingerprints', async () => {
    expect((await checkHost(appIn(installed, 'esm', ESM_FILES), ESM_ARGS, { node })).fingerprints).toEqual(
      fingerprintsIn('work.js'),
    );
  });

  test("a large bundle's frames are those that Node would give", async () => {
    const { hasNodeMapped } = await checkMappedFrames(bundledApp(300, { minify: true }), { node });
    expect(hasNodeMapped).toBe(false);
  });

  test('CommonJS', () =>
    checkHost(appIn(installed, 'cjs', CJS), 'server.cjs', { node, workFile: 'work.cjs' }));

  test('the catalogue has every *Sync export', async () => {
    const { stdout } = await new App(ROOT).run('test/support/sync-exports.cjs', { node });
    expect(JSON.parse(stdout).missing).toEqual([]);
  });

  test('node:sqlite is covered where the app loads it, and not loaded otherwise', async () => {
    const app = createApp(`
      require('harness').init({ allow: { sameCause: false } });
      console.log(process.moduleLoadList.includes('NativeModule sqlite'));
      const database = new (require('node:sqlite').DatabaseSync)(':memory:');
      console.log(database.prepare('select 1 as one').get().one);`);
    const { stdout, events } = await app.run('app.js', { node });
    expect([stdout, events.map(functionOf).sort()]).toEqual([
      'false\n1\n',
      ['sqlite.DatabaseSync.prepare', 'sqlite.StatementSync.get'],
    ]);
  });
});
