import fs from 'node:fs';
import * as Sentry from 'sentry-blocking-detection/node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { exceptionOf, framesOf, issuesOf } from '../../support/app.js';
import { DSN, INGEST, useSdk } from '../../support/sdk.js';

const sdk = useSdk();
const SECRET = ['/no/such', 'hunter2'].join('/');

function block() {
  return fs.existsSync(SECRET);
}

function blockElsewhere() {
  return fs.statSync('.');
}

test('has the documented shape, and no argument of the call', async () => {
  sdk.init({}, { dataCollection: { frameContextLines: 0 } });
  block();
  const [event, ...others] = await sdk.events();
  expect(others).toEqual([]);
  expect(exceptionOf(event).type).toBe('BlockingCall');
  expect(exceptionOf(event).value).toMatch(
    /^fs\.existsSync at test\/reporting\/sentry\/event\.test\.js:\d+ blocked for .+ ms\nFix: Use await/,
  );
  expect(exceptionOf(event).mechanism).toEqual({ type: 'auto.node.blocking_detection', handled: true });
  expect(event.tags).toEqual({
    'blocking.kind': 'call',
    'blocking.impact': 'low',
    'blocking.id': expect.stringMatching(/^[\da-f]{8}$/),
    'blocking.api': 'fs.existsSync',
    'blocking.fix': 'Use await fs.promises.access() instead.',
  });
  const { duration_ms } = event.contexts.blocking;
  expect(event.contexts.blocking).toEqual({
    duration_ms,
    held_ms: expect.any(Number),
    count: 1,
    total_ms: duration_ms,
    max_ms: duration_ms,
    loop_share: expect.closeTo(duration_ms / 60_000, 5),
    requests_delayed: 0,
    estimated: false,
    approximate: false,
    suggestion: 'Use await fs.promises.access() instead.',
  });
  expect(JSON.stringify(event)).not.toContain(SECRET);
});

test("has the level of the call's harm", async () => {
  sdk.init();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  expect(await sdk.events()).toMatchObject([{ level: 'error' }]);
});

test('has the user, tags and trace of the moment it blocked', async () => {
  sdk.init({}, { tracesSampleRate: 1 });
  const { traceId, spanId } = Sentry.withIsolationScope(() => {
    Sentry.setUser({ id: '7' });
    Sentry.setTag('step', 'during');
    const span = Sentry.startSpan({ name: 'work' }, (active) => (block(), active));
    Sentry.setTag('step', 'after');
    return span.spanContext();
  });
  const trace = { trace_id: traceId, span_id: spanId };
  expect(await sdk.events()).toMatchObject([
    { user: { id: '7' }, tags: { step: 'during' }, contexts: { trace } },
  ]);
});

describe("the SDK's traps", () => {
  test('a session stays healthy, where a real error marks it', async () => {
    sdk.init({}, { release: '1' });
    const session = Sentry.startSession();
    block();
    expect(await sdk.events()).toHaveLength(1);
    expect(session.errors).toBe(0);
    Sentry.captureException(new Error('real'));
    await Sentry.flush();
    expect(session.errors).toBe(1);
  });

  test("a scope's listeners never hear of the copy that an event is captured with", async () => {
    sdk.init();
    const heard = new Set();
    const scope = Sentry.withIsolationScope((own) => {
      own.addScopeListener((changed) => heard.add(changed));
      own.setTag('step', 'during');
      block();
      return own;
    });
    expect(await sdk.events()).toHaveLength(1);
    expect([...heard].map((each) => each === scope)).toEqual([true]);
  });

  test("lastEventId() stays the app's", async () => {
    sdk.init();
    const id = Sentry.captureMessage('mine');
    block();
    expect(await sdk.events()).toHaveLength(1);
    expect(Sentry.lastEventId()).toBe(id);
  });

  test("Dedupe lets a site's repeats through, and still drops the app's", async () => {
    const client = sdk.init({ cooldownMs: 0 });
    // Equal durations make equal events.
    client.on('preprocessEvent', (event) => (exceptionOf(event).value = 'same'));
    for (let times = 0; times < 3; times++) block();
    expect(await sdk.events()).toHaveLength(3);
    for (let times = 0; times < 3; times++) Sentry.captureException(new Error('same'));
    expect(await sdk.items('event')).toHaveLength(4);
  });

  test("a scope's fingerprint and level do not reach the event", async () => {
    sdk.init({ cooldownMs: 0, level: 'warning' });
    block();
    await Sentry.flush();
    Sentry.getGlobalScope().setFingerprint(['global']);
    onTestFinished(() => Sentry.getGlobalScope().setFingerprint([]));
    Sentry.withScope((scope) => {
      scope.setFingerprint(['mine']).setLevel('fatal');
      block();
    });
    const events = await sdk.events();
    expect(events.map(({ level }) => level)).toEqual(['warning', 'warning']);
    expect(issuesOf(events)).toHaveLength(1);
  });
});

test('goes through beforeSend and the tunnel', async () => {
  const beforeSend = (event) =>
    event.tags['blocking.api'] === 'fs.statSync' ? null : { ...event, dist: 'seen' };
  sdk.init({}, { beforeSend, tunnel: `${INGEST}/tunnel` });
  block();
  blockElsewhere();
  expect(await sdk.events()).toMatchObject([{ dist: 'seen' }]);
  expect(sdk.envelopes[0].url).toBe(`${INGEST}/tunnel`);
});

test.each([
  [{}, { sampleRate: 0 }],
  [{ maxEventsPerHour: 0 }, {}],
  [{ minDurationMs: 60_000 }, {}],
  [{ ignore: [{ function: 'block' }] }, {}],
])('sends nothing with %j and %j', async (options, sentryOptions) => {
  sdk.init(options, sentryOptions);
  block();
  expect(await sdk.events()).toEqual([]);
});

test('the event after the cooldown counts the calls between', async () => {
  sdk.init({ cooldownMs: 500 });
  // Far above 10 ms, or a wait for a CPU could make the first call a warning, and the second would skip the cooldown.
  const wait = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40);
  for (let times = 0; times < 5; times++) await new Promise((resolve) => setImmediate(() => resolve(wait())));
  await new Promise((resolve) => setTimeout(resolve, 510));
  wait();
  expect((await sdk.events()).map(({ contexts }) => contexts.blocking.count)).toEqual([1, 5]);
});

describe('callbacks of the app', () => {
  const later = () => new Promise((resolve) => setImmediate(resolve));
  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('no'))],
    ['blocks', blockElsewhere],
    ['blocks later', () => later().then(blockElsewhere)],
    ['changes the detection', (detection) => (detection.fingerprint.length = 0)],
  ])('onDetection that %s harms nothing and starts no loop', async (_, callback) => {
    const onDetection = vi.fn(callback);
    sdk.init({ cooldownMs: 0, onDetection });
    expect(block()).toBe(false);
    await Sentry.flush();
    block();
    await Sentry.flush();
    expect((await sdk.events()).map(({ fingerprint }) => fingerprint.length)).toEqual([3, 3]);
    expect(onDetection).toHaveBeenCalledTimes(2);
  });

  test.each([
    ['throws', () => JSON.parse('{')],
    ['blocks', (event) => (blockElsewhere(), event)],
    ['blocks later', (event) => later().then(() => (blockElsewhere(), event))],
  ])('beforeSend that %s starts no loop', async (_, callback) => {
    const beforeSend = vi.fn(callback);
    sdk.init({ cooldownMs: 0 }, { beforeSend });
    block();
    await Sentry.flush();
    await Sentry.flush();
    expect(beforeSend).toHaveBeenCalledTimes(1);
  });

  test('a stack parser that throws costs the event and nothing else', async () => {
    const client = sdk.init();
    const { stackParser } = client.getOptions();
    client.getOptions().stackParser = () => JSON.parse('{');
    expect(block()).toBe(false);
    await Sentry.flush();
    client.getOptions().stackParser = stackParser;
    blockElsewhere();
    expect((await sdk.events()).map((event) => framesOf(event).at(-1).function)).toEqual(['blockElsewhere']);
  });
});

test('each of two clients gets the blocking of its own scope', async () => {
  const { stackParser, transport } = sdk.init().getOptions();
  const integrations = [
    Sentry.blockingDetectionIntegration({ stallThresholdMs: false, allow: { startup: false } }),
  ];
  const second = new Sentry.NodeClient({ dsn: DSN.replace(/1$/, '2'), stackParser, transport, integrations });
  second.init();
  block();
  Sentry.withScope((scope) => {
    scope.setClient(second);
    blockElsewhere();
  });
  await second.close();
  await Sentry.flush();
  const sent = sdk.envelopes.map(
    ({ url, items }) => `${new URL(url).pathname} ${items[0].body.tags?.['blocking.api']}`,
  );
  expect(sent.sort()).toEqual(['/api/1/envelope/ fs.existsSync', '/api/2/envelope/ fs.statSync']);
});

test('fake timers stop nothing', async () => {
  sdk.init();
  const onDetection = vi.fn();
  const monitor = Sentry.startBlockingMonitor({ onDetection, stallThresholdMs: false });
  vi.useFakeTimers({
    toFake: ['setTimeout', 'setImmediate', 'setInterval', 'Date', 'performance', 'hrtime'],
  });
  onTestFinished(() => vi.useRealTimers());
  block();
  await monitor.stop();
  vi.useRealTimers();
  expect(onDetection).toHaveBeenCalledTimes(1);
});
