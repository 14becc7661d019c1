// An addon's `…Sync` function is a stall from 10 ms, however far below the stall threshold that is.
import { expect, test } from 'vitest';
import { createApp, issuesOf } from '../../support/app.js';
import { CLOCK, PRELUDE, sitesOf, start, titleOf } from '../../support/servers.js';

// A cost of 10 takes some tens of milliseconds on any machine.
const APP = `${CLOCK}${PRELUDE}
  const bcrypt = require('bcrypt');
  const { assertNoBlocking } = require('sentry-blocking-detection/testing');
  function logIn(cost) {
    return bcrypt.hashSync('a', cost); // @logIn
  }
  const check = (run) => assertNoBlocking(run, { stallThresholdMs: 60_000 }).then(() => 'passed', (error) => error.message);
  serve({
    short: () => logIn(10),
    long: () => logIn(13),
    quick: () => instantly(() => logIn(4)),
    awaited: () => bcrypt.hash('a', 10),
    excused: () => Sentry.withoutBlockingDetection(() => logIn(10)),
    marked() {
      const unmark = Sentry.markAsBlocking(bcrypt, 'hashSync');
      logIn(10), unmark();
    },
    checkShort: () => check(() => logIn(10)),
    checkAwaited: () => check(() => bcrypt.hash('a', 10)),
  }, { hasWatchdog });`;
const app = createApp(APP);

test('a short call is reported at once, and once, with the fingerprint of a long stall there', async () => {
  const options = { cooldownMs: 0, stallThresholdMs: 60_000 };
  const short = await (await start(app, options)).eventsOf('short');
  const long = await (await start(app, { ...options, stallThresholdMs: 50 })).eventsOf('long');
  expect(sitesOf([...short, ...long])).toEqual([app.at('logIn'), app.at('logIn')]);
  expect(issuesOf([...short, ...long])).toHaveLength(1);
  expect(titleOf(short[0])).toMatch(/^logIn at .* stalled for \d+ ms.* \(in bcrypt\.encrypt_sync\)$/);
  expect(short[0]).toMatchObject({
    level: 'error',
    tags: {
      'blocking.kind': 'stall',
      'blocking.package': 'bcrypt',
      'blocking.fix': long[0].tags['blocking.fix'],
    },
    contexts: { blocking: { estimated: false, approximate: false } },
  });
});

test('a quick, an awaited and an excused call are quiet, and a marked one is only a call', async () => {
  const server = await start(app, { cooldownMs: 0, stallThresholdMs: 60_000 });
  expect(await server.eventsOf('quick', 'awaited', 'excused')).toEqual([]);
  expect((await server.eventsOf('marked')).map(({ tags }) => tags['blocking.kind'])).toEqual(['call']);
});

test('it is no stall where stalls are switched off', async () => {
  const server = await start(app, { stallThresholdMs: false });
  expect(await server.eventsOf('short')).toEqual([]);
});

test('it fails assertNoBlocking, which its asynchronous twin passes', async () => {
  const server = await start(app);
  expect(await server.get('checkShort')).toContain(`logIn at ${app.at('logIn')} stalled`);
  expect(await server.get('checkAwaited')).toBe('"passed"');
});
