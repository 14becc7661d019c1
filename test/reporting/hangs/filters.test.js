// A hang's early event cannot pass through the app's filters, so it is sent only where there are none.
import { describe, expect, test } from 'vitest';
import * as Sentry from 'sentry-blocking-detection/node';
import { SentryReader } from '../../../src/recording/probe/sentry-reader.ts';
import { findFilter, readFixedFilters } from '../../../src/reporting/sentry/filters.ts';
import { gettersOf, IMPORTED_SCOPES } from '../../../src/reporting/sentry/scopes.ts';
import { exceptionOf, framesOf } from '../../support/app.js';
import { hangingApp, hangUntilTold, kindsOf, kindsOfLongHang, sentEarly } from '../../support/hangs.js';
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
  const debugId = '11111111-2222-3333-4444-555555555555';
  const app = hangingApp(
    FILTERED,
    `globalThis._sentryDebugIds = { [new Error().stack]: '${debugId}' };`,
    '{ unfilteredHangs: true }',
  );
  const server = await app.serve();
  const hang = await sentEarly(app, server);
  const filename = `${app.folder}/app.js`;
  expect([hang.dist, ownLines(server.stderr)]).toEqual([undefined, []]);
  expect(framesOf(hang).at(-1)).toMatchObject({ filename, function: 'stuck', in_app: true });
  expect(hang.debug_meta.images).toEqual([{ type: 'sourcemap', code_file: filename, debug_id: debugId }]);
  expect(JSON.stringify(server.receiver.envelopes.map(({ header, items }) => [header, items]))).not.toMatch(
    /a secret|\/stuck/,
  );
  expect(server.stdout).toContain("A hang is sent early, past the client's filters (beforeSend)");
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
