// What the app has set up to filter or scrub events holds for a hang too.
import { describe, expect, test } from 'vitest';
import { exceptionOf, framesOf } from '../../support/app.js';
import { hangingApp, kindsOfLongHang, sentEarly } from '../../support/hangs.js';

async function hangWith(...setUp) {
  const app = hangingApp(...setUp);
  return sentEarly(app, await app.serve());
}

describe('the source line', () => {
  test.each([
    ['by default', '{}'],
    [
      'with frameContextLines: 1',
      `{ defaultIntegrations: [Sentry.contextLinesIntegration({ frameContextLines: 1 })] }`,
    ],
  ])('is sent %s', async (_, sentryOptions) => {
    expect(
      framesOf(await hangWith(sentryOptions)).find((frame) => frame.function === 'stuck').context_line,
    ).toContain('a secret');
  });

  test.each([
    [
      'frameContextLines: 0 on the integration',
      `{ defaultIntegrations: [Sentry.contextLinesIntegration({ frameContextLines: 0 })] }`,
    ],
    ['frameContextLines: 0 in dataCollection', '{ dataCollection: { frameContextLines: 0 } }'],
    ['no ContextLines integration', '{ defaultIntegrations: false }'],
  ])('is not sent with %s', async (_, sentryOptions) => {
    expect(JSON.stringify(await hangWith(sentryOptions))).not.toContain('a secret');
  });
});

const DROP_VENDORED = `(event, hint) => (hint.originalException.message.startsWith('vendored') ? null : event)`;

test.each([
  ['ignoreErrors', `{ ignoreErrors: ['vendored at'] }`],
  ['ignoreErrors with a pattern for the type', '{ ignoreErrors: [/^EventLoopStall: vendored/] }'],
  ['denyUrls', '{ denyUrls: [/vendor/] }'],
  ['allowUrls', `{ allowUrls: ['app.js'] }`],
  ['a beforeSend that reads the hint', `{ beforeSend: ${DROP_VENDORED} }`],
  ["the isolation scope's processor", '{}', `Sentry.addEventProcessor(${DROP_VENDORED});`],
  ["the global scope's processor", '{}', `Sentry.getGlobalScope().addEventProcessor(${DROP_VENDORED});`],
  ["the client's processor", '{}', `Sentry.getClient().addEventProcessor(${DROP_VENDORED});`],
])('%s lets one hang through and drops another', async (_, ...setUp) => {
  const app = hangingApp(...setUp);
  const server = await app.serve();
  expect(exceptionOf(await sentEarly(app, server)).value).toMatch(/^stuck at/);
  expect(await kindsOfLongHang(server, 'vendored')).toEqual([]);
});

test('rewriteFrames rewrites its frames and its debug images', async () => {
  const debugId = '11111111-2222-3333-4444-555555555555';
  const app = hangingApp(
    '{}',
    `Sentry.addIntegration(Sentry.rewriteFramesIntegration({ root: require('path').dirname(__dirname) }));
    globalThis._sentryDebugIds = { [new Error().stack]: '${debugId}' };`,
  );
  const hang = await sentEarly(app, await app.serve());
  expect(framesOf(hang).map(({ filename }) => filename)).toContain('app:///app/app.js');
  expect(hang.debug_meta.images).toEqual([
    { type: 'sourcemap', code_file: 'app:///app/app.js', debug_id: debugId },
  ]);
  expect(JSON.stringify(hang)).not.toContain(app.folder);
});

test('a beforeSendEvent hook scrubs it', async () => {
  const hang = await hangWith(
    `{ serverName: 'private' }`,
    `Sentry.getClient().on('beforeSendEvent', (event) => { event.server_name = 'scrubbed'; });`,
  );
  expect(hang.server_name).toBe('scrubbed');
});

test.each([
  ['an asynchronous processor', 'Sentry.addEventProcessor(async (event) => event);'],
  ['a beforeEnvelope hook', `Sentry.getClient().on('beforeEnvelope', () => {});`],
  [
    'a processor that throws on the early event',
    'Sentry.addEventProcessor((event) => (event.request.url, event));',
  ],
])('it waits for the normal path with %s', async (_, afterInit) => {
  const server = await hangingApp('{}', afterInit).serve();
  expect([await kindsOfLongHang(server), server.stderr]).toEqual([['stall'], '']);
});
