// A hang's early event cannot pass through the app's filters, so it is sent only where there are none.
import { describe, expect, test } from 'vitest';
import * as Sentry from 'sentry-blocking-detection/node';
import { SentryReader } from '../../../src/recording/probe/sentry-reader.ts';
import { findFilter, readFixedFilters } from '../../../src/reporting/sentry/filters.ts';
import { gettersOf, IMPORTED_SCOPES } from '../../../src/reporting/sentry/scopes.ts';
import { toPath } from '../../../src/util/paths.ts';
import { createApp, exceptionOf, framesOf } from '../../support/app.js';
import { HOLD, hangingApp, hangUntilTold, kindsOf, kindsOfLongHang, sentEarly } from '../../support/hangs.js';
import { useSdk } from '../../support/sdk.js';

const same = (event) => event;
const ownLines = (text) => text.split('\n').filter((line) => line.startsWith('[BlockingDetection]'));
const FILTERED = `{ debug: true, beforeSend: (event) => ({ ...event, dist: 'filtered' }) }`;

describe('what counts as a filter', () => {
  const sdk = useSdk();
  const onClient = (hook) => (client) => client.on(hook, same);
  const scrubber = { name: 'Scrubber', setup: onClient('beforeEnvelope') };
  const withIntegration = (integration) => ({
    integrations: [integration, Sentry.blockingDetectionIntegration({ stallThresholdMs: false })],
  });

  const amongDefaults = (integration) => ({
    defaultIntegrations: [...Sentry.getDefaultIntegrations({}), integration],
  });
  const ownFilters = () => Sentry.eventFiltersIntegration({ ignoreErrors: ['a'] });

  function filterOf(client, scope = new Sentry.Scope()) {
    const reader = new SentryReader(client, gettersOf(IMPORTED_SCOPES, client), [], true);
    const scopes = reader.describeContext({ scope, isolationScope: new Sentry.Scope() });
    return findFilter(readFixedFilters(client, '/srv/app.js'), reader.describeReporter(), scopes);
  }

  function filterWith(options, afterInit) {
    const client = sdk.init({}, options);
    const scope = new Sentry.Scope();
    afterInit?.(client, scope);
    return filterOf(client, scope);
  }

  test.each([
    ['nothing', {}],
    ['settings that are data', { ignoreErrors: ['a'], sampleRate: 0.5, denyUrls: [/b/] }],
    ["the SDK's defaults, passed by the app", { defaultIntegrations: Sentry.getDefaultIntegrations({}) }],
    ['tracing', { tracesSampleRate: 1, beforeSendTransaction: same }],
    [
      "an integration of the SDK's with options",
      withIntegration(Sentry.httpIntegration({ breadcrumbs: false })),
    ],
  ])('a client with %s has none', (_, options) => {
    expect(filterWith(options)).toBeUndefined();
  });

  test.each([
    ['beforeSend', { beforeSend: same }],
    ['an event processor', {}, (client) => client.addEventProcessor(same)],
    ['an event processor', {}, (_, scope) => scope.addEventProcessor(same)],
    ['an event processor', withIntegration(Sentry.rewriteFramesIntegration())],
    ['an event processor', withIntegration(ownFilters())],
    ['an event processor', amongDefaults({ name: 'Consent', processEvent: () => null })],
    ['an event processor', amongDefaults({ name: 'Redis', processEvent: () => null })],
    ['an event processor', amongDefaults(ownFilters())],
    ['an event processor', { defaultIntegrations: [ownFilters()] }],
    ['an integration', amongDefaults({ name: 'Unknown', setup: same })],
    ['a beforeEnvelope hook', withIntegration(scrubber)],
    ...['preprocessEvent', 'postprocessEvent', 'beforeSendEvent', 'beforeEnvelope'].map((hook) => [
      `a ${hook} hook`,
      {},
      onClient(hook),
    ]),
    ['an integration', withIntegration({ name: 'Unknown', setup: same })],
  ])('row %# has %s', (name, options, afterInit) => {
    expect(filterWith(options, afterInit)).toBe(name);
  });

  test('an SDK whose hooks cannot be counted has one', () => {
    const client = sdk.init();
    const without = Object.create(client);
    expect([filterOf(client), filterOf(without)]).toEqual([undefined, 'a preprocessEvent hook']);
  });

  test("a stack parser that changes paths is one, and the SDK's is not", () => {
    const scrub = (stack) =>
      Sentry.defaultStackParser(stack).map((frame) => ({ ...frame, filename: 'app.js' }));
    expect([filterWith({}), filterWith({ stackParser: scrub })]).toEqual([undefined, 'a stack parser']);
  });
});

test('with a filter, a hang waits and goes through it, and stderr tells of that once', async () => {
  const app = hangingApp(FILTERED);
  const server = await app.serve();
  const events = [...(await hangUntilTold(app, server)), ...(await server.eventsOf('vendored?800'))];
  expect([kindsOf(events), events.map(({ dist }) => dist)]).toEqual([
    ['stall', 'stall'],
    ['filtered', 'filtered'],
  ]);
  expect(ownLines(server.stderr)).toEqual([
    expect.stringMatching(/ The event loop is stuck at app\.js:\d+\. .*unfilteredHangs: true/),
  ]);
  expect(server.stdout).toContain(
    'A hang is reported only if it ends, since the client has a filter (beforeSend).',
  );
});

test('with unfilteredHangs it is sent early past the filter, with places in code and no URL or source', async () => {
  const app = hangingApp(FILTERED, '', '{ unfilteredHangs: true }');
  const server = await app.serve();
  const hang = await sentEarly(app, server);
  const filename = toPath(`${app.folder}/app.js`);
  expect([hang.dist, ownLines(server.stderr)]).toEqual([undefined, []]);
  expect(framesOf(hang).at(-1)).toMatchObject({ filename, function: 'stuck', in_app: true });
  expect(JSON.stringify(server.receiver.envelopes.map(({ header, items }) => [header, items]))).not.toMatch(
    /a secret|\/stuck/,
  );
  expect(server.stdout).toContain("A hang is sent early, past the client's filters (beforeSend)");
});

test.each([
  ["Sentry's plugins", { _sentryDebugIds: 'of-sentry' }, 'of-sentry'],
  ['Turbopack', { _debugIds: 'of-bundler' }, 'of-bundler'],
  ['both', { _debugIds: 'of-bundler', _sentryDebugIds: 'of-sentry' }, 'of-bundler'],
])('an early hang has the debug id from %s, as the SDK would choose it', async (_, ids, debug_id) => {
  const lines = Object.entries(ids).map(
    ([name, id]) => `globalThis.${name} = { [new Error().stack]: '${id}' };`,
  );
  const app = hangingApp('{}', lines.join('\n'));
  const { debug_meta } = await sentEarly(app, await app.serve());
  expect(debug_meta.images).toEqual([
    { type: 'sourcemap', code_file: toPath(`${app.folder}/app.js`), debug_id },
  ]);
});

describe('the debug log', () => {
  const WAITS = 'A hang is reported only if it ends, since the client has a filter (an event processor).';
  const ADD = 'Sentry.addEventProcessor((event) => event)';

  test('does not say "sent early" when a processor is added after init', async () => {
    const server = await hangingApp('{ debug: true }', ADD).serve();
    await expect.poll(() => server.stdout).toContain(WAITS);
    expect(server.stdout).not.toContain('sent early');
  });

  test('says that there is no filter so far, and tells of one that comes later', async () => {
    const server = await hangingApp('{ debug: true }', `process.stdin.on('data', () => ${ADD})`).serve();
    await expect.poll(() => server.stdout).toContain('No filter holds hangs back so far.');
    expect(server.stdout).not.toContain(WAITS);
    server.child.stdin.write('add');
    await expect.poll(() => server.stdout).toContain(WAITS);
  });
});

describe('a process with a filter that never listens', () => {
  const app = createApp({
    'node_modules/harness/hold.js': HOLD,
    'app.js': `const { init, watchdog } = require('harness');
      const hold = require('harness/hold');
      const { startupWindowMs, isInJob } = JSON.parse(process.env.CASE);
      const options = { stallThresholdMs: 100, hangThresholdMs: 300, startupWindowMs, allow: { startup: false } };
      const Sentry = init(options, { beforeSend: (event) => event });
      const stuck = () => hold(startupWindowMs && !isInJob ? 1200 : Infinity);
      watchdog().then(() => (isInJob ? Sentry.withIsolationScope(stuck) : stuck()));`,
  });
  const optionsFor = (facts) => ({ env: { CASE: JSON.stringify(facts) } });

  test.each([
    ['in a job', { startupWindowMs: 600_000, isInJob: true }],
    ['past its start-up window', { startupWindowMs: 0 }],
  ])('says on stderr where it is stuck, %s', async (_, facts) => {
    const running = await app.launch('app.js', optionsFor(facts));
    await expect.poll(() => running.stderr).toMatch(/is stuck at app\.js:6\. .*unfilteredHangs/);
    running.child.kill('SIGKILL');
  });

  test('says nothing while it may be a script that someone has just started', async () => {
    const { stderr, events } = await app.run('app.js', optionsFor({ startupWindowMs: 600_000 }));
    expect([stderr, kindsOf(events)]).toEqual(['', ['stall']]);
  });
});

test.each([
  ['ignoreErrors', `{ ignoreErrors: ['other', /^EventLoopStall: vendored at/] }`],
  ['denyUrls', '{ denyUrls: [/vendor/] }'],
  ['allowUrls', `{ allowUrls: ['app.js'] }`],
])('%s lets one hang through and drops another', async (_, sentryOptions) => {
  const app = hangingApp(sentryOptions);
  const server = await app.serve();
  expect(exceptionOf(await sentEarly(app, server)).value).toMatch(/^stuck at/);
  expect(await kindsOfLongHang(server, 'vendored')).toEqual([]);
});

test.each([
  ['the client', 'Sentry.getClient().addEventProcessor'],
  ["the request's scope", 'Sentry.addEventProcessor'],
])('a filter that the stuck callback itself has added to %s holds the hang back', async (_, add) => {
  const app = hangingApp(
    '{}',
    `const original = stuck;
    stuck = (ms) => (${add}((event) => event), original(ms));`,
  );
  expect(kindsOf(await hangUntilTold(app, await app.serve()))).toEqual(['stall']);
});
