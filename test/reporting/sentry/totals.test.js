// The wiring of what to fix first: routes and job names from the real SDK, and the summary at close.
import { expect, test } from 'vitest';
import { createApp, exceptionOf, issuesOf } from '../../support/app.js';
import { PRELUDE, start } from '../../support/servers.js';

const APP = `${PRELUDE}
  const app = require('express')();
  const hold = (ms) => Atomics.wait(...pause(ms)); // @hold
  const respond = (request, response) => response.json(hold(Number(request.query.ms ?? 60)));
  app.get('/reports/:id', respond).get('/checkout', respond).use(respond);
  jobs({
    named: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('nightly export'), hold(60))),
    traced: () => Sentry.withIsolationScope(() => Sentry.startSpan({ name: 'send mail' }, () => hold(60))),
    url: () => Sentry.withIsolationScope((scope) => (scope.setTransactionName('GET /users/7'), hold(60))),
  });
  announce(app.listen(0, '127.0.0.1'), { hasWatchdog });`;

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
  expect(events.map((event) => exceptionOf(event).value.split('\n')[2])).toEqual([
    undefined,
    `Triggered by: ${events[1].contexts.blocking.triggered_by.join(', ')}`,
  ]);
});

test("a job is named by its scope's transaction or its root span, unless that is a URL", async () => {
  const server = await serve({ cooldownMs: 0 }, { tracesSampleRate: 1 });
  for (const job of ['named', 'traced', 'url']) await server.job(job);
  expect(triggersOf(await server.take())).toEqual([['nightly export (1×)'], ['send mail (1×)'], undefined]);
});
