// A job is code in an isolation scope of its own, or in a root span that is neither a request nor an outgoing call.
import { describe, expect, test } from 'vitest';
import { jobSpanOf } from '../../../src/recording/probe/job-span.ts';
import { createApp, functionOf } from '../../support/app.js';
import { PRELUDE, sitesOf, start, titleOf } from '../../support/servers.js';

const ofSdk = (_attributes, more) => ({ _name: 'name', _attributes, ...more });
const ofOpenTelemetry = (attributes, more) => ({ name: 'name', attributes, _ended: false, kind: 0, ...more });
const withOp = (op) => ofSdk({ 'sentry.op': op });

test.each([
  ['a queue job', withOp('queue.process'), withOp('queue.publish')],
  ['a span with no op', ofSdk({}), ofSdk({}, { _endTime: 17 })],
  ['a task', withOp('task'), withOp('http.server')],
  ['a function', withOp('function'), withOp('http.client')],
  ['an op that only begins like a query', withOp('dbt.run'), withOp('db.query')],
  ['a cron job', withOp('cron'), withOp('db')],
  ['a gRPC handler', ofSdk({ 'sentry.kind': 'server' }), ofSdk({ 'sentry.kind': 'client' })],
  ['a span with a name', ofSdk({}), {}],
  ["OpenTelemetry's consumer", ofOpenTelemetry({}, { kind: 4 }), ofOpenTelemetry({}, { kind: 3 })],
  ['its server', ofOpenTelemetry({}, { kind: 1 }), ofOpenTelemetry({ 'http.method': 'GET' }, { kind: 1 })],
  ['its internal span', ofOpenTelemetry({}), ofOpenTelemetry({ 'db.system': 'redis' })],
  ['its open span', ofOpenTelemetry({}), ofOpenTelemetry({}, { _ended: true })],
])('%s is a job, and its twin is not', (_, job, twin) => {
  expect([job, { _sentryRootSpan: job }, twin].map(jobSpanOf)).toEqual([job, job, undefined]);
});

describe('in a root span', () => {
  const app = createApp(`${PRELUDE}
    const inSpan = (op, run) => Sentry.startSpan({ name: 'process reports', op }, run);
    const read = () => fs.readdirSync('.'); // @read
    function build() { spin(400); } // @build
    inSpan('task', () => fs.statSync('.')); // @boot
    setImmediate(() => serve({}));
    jobs({
      stall: () => inSpan('queue.process', () => Sentry.startSpan({ name: 'step' }, build)),
      anonymous: () => inSpan('queue.process', async () => {
        await sleep(1).then(() => spin(400)); // @anonymous
      }),
      call: (op) => inSpan(op, read),
      ended: () => new Promise((resolve) => inSpan('task', () => void setImmediate(() => resolve(read())))),
      scoped: (op) => Sentry.withIsolationScope(() => inSpan(op, read)),
      named: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('nightly'), inSpan('task', read))),
    });`);
  const serve = (options, tracesSampleRate = 1) =>
    start(app, { startupWindowMs: 600_000, cooldownMs: 0, ...options }, { sdkOptions: { tracesSampleRate } });
  const namesOf = (events) =>
    events.map(({ transaction, contexts }) => [
      transaction,
      contexts.blocking.triggered_by?.[0].split(' (')[0],
    ]);
  const eventsOf = async (server, line) => (await server.job(line), server.take());

  test.each([1, 0])(
    'a job just after listen is no boot, and is named, at a sample rate of %s',
    async (rate) => {
      const events = await eventsOf(await serve({}, rate), 'stall');
      expect([sitesOf(events), namesOf(events)]).toEqual([
        [app.at('build')],
        [['process reports', 'process reports']],
      ]);
    },
  );

  test('work before the first listen is boot all the same', async () => {
    expect(await (await serve()).take()).toEqual([]);
    const events = await (await serve({ allow: { startup: false } })).take();
    expect(sitesOf(events)).toEqual([app.at('boot')]);
  });

  test('an anonymous function is named after its job', async () => {
    const [event] = await eventsOf(await serve(), 'anonymous');
    expect(titleOf(event)).toContain(`process reports handler at ${app.at('anonymous')}`);
  });

  test('a query, or a span that has ended, makes no job', async () => {
    const server = await serve();
    expect([await eventsOf(server, 'call db'), await eventsOf(server, 'ended')]).toEqual([[], []]);
    expect(sitesOf(await eventsOf(server, 'call task'))).toEqual([app.at('read')]);
  });

  test("a job with a scope has the scope's name, or else the span's, but never a query's", async () => {
    const server = await serve();
    for (const line of ['named', 'scoped task', 'scoped db']) await server.job(line);
    expect(namesOf(await server.take())).toEqual([
      ['nightly', 'nightly'],
      ['process reports', 'process reports'],
      [undefined, undefined],
    ]);
  });
});

test("a stall that follows the sending of a job's event, in one callback, is not taken for that job", async () => {
  const app = createApp(`${PRELUDE}
    const sending = new Promise((resolve) => Sentry.getClient().on('beforeSendEvent', () => (spin(300), resolve())));
    function later() { spin(400); }
    serve({});
    jobs({
      async run() {
        Sentry.withIsolationScope((scope) => (scope.setUser({ id: 'earlier' }), fs.readdirSync('.')));
        await sending;
        later();
      },
    });`);
  const server = await start(app, { startupWindowMs: 0 });
  await server.job('run');
  const events = await server.take();
  expect(events.map((event) => [functionOf(event), event.user?.id])).toEqual([
    ['fs.readdirSync', 'earlier'],
    ['later', undefined],
  ]);
});
