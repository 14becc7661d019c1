// The wiring of what to fix first: routes and job names from the real SDK, and the summary at close.
import { expect, test } from 'vitest';
import { blocking, createApp, exceptionOf, issuesOf } from '../../support/app.js';
import { CLOCK, PRELUDE, start } from '../../support/servers.js';

const APP = `${CLOCK}${PRELUDE}
  Sentry.setUser({ id: 'outside' });
  const app = require('express')();
  const hold = (ms) => Atomics.wait(...pause(ms)); // @hold
  const respond = (request, response) => response.json(hold(Number(request.query.ms ?? 60)));
  app.get('/reports/:id', respond).get('/checkout', respond);
  app.get('/stall', function crunch(request, response) { response.json(spin(400)); });
  jobs({
    close: () => Sentry.close(),
    skip: () => skip(61_000),
    named: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('nightly export'), hold(60))),
    traced: () => Sentry.withIsolationScope(() => Sentry.startSpan({ name: 'send mail' }, () => hold(60))),
    url: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('GET /users/7'), hold(60))),
  });
  announce(app.use(respond).listen(0, '127.0.0.1'), { hasWatchdog });`;

const serve = (options, sdkOptions) =>
  start(createApp(APP), { stallThresholdMs: false, ...options }, { sdkOptions });
const triggersOf = (events) =>
  events.map(({ contexts }) => contexts.blocking.triggered_by?.map((text) => text.replace(/, \d+ ms/, '')));

test('one helper behind two routes is one issue, whose events name both patterns and no raw URL', async () => {
  const server = await serve();
  const events = [];
  for (const route of ['reports/7', 'reports/8?ms=200', 'unmatched/9', 'checkout', 'checkout'])
    events.push(...(await server.eventsOf(route)));
  expect(issuesOf(events)).toHaveLength(1);
  expect(triggersOf(events)).toEqual([
    ['GET /reports/:id (1×)'],
    ['GET /reports/:id (1×)', 'GET /checkout (1×)'],
  ]);
  expect(events.map((event) => /^Triggered.*/m.exec(exceptionOf(event).value)?.[0])).toEqual([
    undefined,
    `Triggered by: ${events[1].contexts.blocking.triggered_by.join(', ')}`,
  ]);
});

test("a job is named by its scope's transaction or its root span, unless that is a URL", async () => {
  const server = await serve({ cooldownMs: 0 }, { tracesSampleRate: 1 });
  for (const job of ['named', 'traced', 'url']) await server.job(job);
  expect(triggersOf(await server.take())).toEqual([['nightly export (1×)'], ['send mail (1×)'], undefined]);
});

test.each(['close', 'skip'])(
  'the totals that flush leaves alone are sent in a summary with no request or user, after %s',
  async (job) => {
    const server = await serve();
    const [first, ...others] = await server.eventsOf(...Array(3).fill('checkout?ms=550'));
    expect([first.user.id, first.request.method, others]).toEqual(['outside', 'GET', []]);
    await server.job(job);
    await expect.poll(() => blocking(server.receiver.events)).toHaveLength(2);
    const { contexts, request, user, fingerprint } = blocking(server.receiver.events)[1];
    expect([contexts.blocking, request, user?.id, fingerprint]).toMatchObject([
      { summary: true, count: 2 },
      undefined,
      undefined,
      first.fingerprint,
    ]);
  },
);

test.each([true, false])(
  "with profiles: %s, a stall's envelope has a profile, and a call's never has",
  async (profiles) => {
    const server = await serve({ profiles, stallThresholdMs: 200 });
    expect(await server.eventsOf('stall', 'checkout')).toHaveLength(2);
    const namesIn = ({ nodes }) => nodes.map(({ callFrame }) => callFrame.functionName);
    expect(server.receiver.itemsOf('attachment').map(namesIn)).toEqual(
      profiles ? [expect.arrayContaining(['crunch'])] : [],
    );
  },
);
