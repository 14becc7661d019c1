// Which user and tags a stall is sent with.
import { describe, expect, test } from 'vitest';
import { ContextTable } from '../../../src/recording/probe/context-table.ts';
import { createApp } from '../../support/app.js';

describe('the table of async contexts', () => {
  const subscriber = { reader: { keepContext: (live) => ({ ...live }), marksOf: ({ user }) => [user] } };
  const jobs = { a: {}, b: {} };

  /** Each step is a sample: its user, its milliseconds, and its job and request if it has any. */
  function usersKept(...steps) {
    const table = new ContextTable();
    const live = {};
    for (const [user, ms, job, request] of steps) {
      live.user = user;
      table.add(subscriber, { subscriberId: 1, handle: live, identity: { job: jobs[job], request } }, ms);
    }
    live.user = 'later';
    return table.asyncContexts.map(({ handle }) => handle.user);
  }

  test.each([
    [
      'the first of two users',
      ['ann'],
      [
        ['ann', 60],
        ['ann', 5],
        ['bob', 5],
        ['bob', 5],
      ],
    ],
    [
      'the second',
      ['bob'],
      [
        ['ann', 8],
        ['bob', 5],
        ['bob', 5],
      ],
    ],
    [
      'one between two others',
      ['bob'],
      [
        ['ann', 5],
        ['bob', 50],
        ['cy', 5],
      ],
    ],
    [
      'the longer of two jobs',
      ['ann'],
      [
        ['ann', 50, 'a'],
        ['bob', 5, 'b'],
      ],
    ],
    [
      'a job, not the longer code around it',
      ['ann'],
      [
        ['loop', 50],
        ['ann', 5, 'a'],
        ['loop', 50],
      ],
    ],
    [
      'one for each request',
      ['ann', 'bob'],
      [
        ['ann', 5, 'a', 1],
        ['bob', 50, 'b', 2],
        ['ann', 5, 'a', 1],
      ],
    ],
  ])('keeps %s', (_, users, steps) => {
    expect(usersKept(...steps)).toEqual(users);
  });
});

test.each([
  ['a later callback', 'await sleep(1);'],
  ['the same callback', ''],
])('a stall keeps its user and tags when the next job starts in %s', async (_, between) => {
  const { events } = await createApp(`
    const { init, sleep, spin, watchdog } = require('harness');
    const Sentry = init({ stallThresholdMs: 100, startupWindowMs: 0 });
    const begin = (id) => (Sentry.setUser({ id }), Sentry.setTag('job', id), Sentry.setContext('job', { id }));
    function handle(ms) { spin(ms); }
    watchdog().then(async () => {
      await sleep(1);
      begin('alice');
      handle(500);
      ${between}
      begin('bob');
      handle(30);
    });`).run();
  expect(events.map(({ user, tags, contexts }) => [user.id, tags.job, contexts.job.id])).toEqual([
    ['alice', 'alice', 'alice'],
  ]);
});

test('a stall in a request has the tags of the rest of its callback, unless the user changes, and none from later', async () => {
  const server = await createApp(`
    const { init, serve, sleep, spin } = require('harness');
    const Sentry = init({ stallThresholdMs: 100, cooldownMs: 0 });
    async function handle(next) {
      Sentry.setUser({ id: 'alice' });
      spin(400);
      next();
      Sentry.setTag('after', 'yes');
      await sleep(0);
      Sentry.setTag('later', 'yes');
    }
    serve({ same: () => handle(() => {}), other: () => handle(() => Sentry.setUser({ id: 'bob' })) });`).serve();
  const events = await server.eventsOf('same', 'other');
  expect(events.map(({ user, tags }) => [user.id, tags.after, tags.later])).toEqual([
    ['alice', 'yes', undefined],
    ['alice', undefined, undefined],
  ]);
});
