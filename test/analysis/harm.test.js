import { beforeAll, expect, test } from 'vitest';
import { createApp, issuesOf, siteOf } from '../support/app.js';
import { PRELUDE, start, titleOf } from '../support/servers.js';

const app = createApp(`${PRELUDE}
  const msOf = (request) => Number(request.url.split('?')[1]);
  serve({
    cheap: () => fs.existsSync('.'), // @cheap
    medium: () => Atomics.wait(...pause(2)), // @medium
    slow: () => Atomics.wait(...pause(100)), // @slow
    many() { for (let call = 0; call < 100; call++) Atomics.wait(...pause(3)); }, // @many
    few() { for (let call = 0; call < 3; call++) fs.existsSync('.'); }, // @few
    stall: function render() { spin(400); }, // @stall
    wait: (request) => Atomics.wait(...pause(msOf(request))), // @wait
  }, { hasWatchdog });`);

const outline = (event) => [event.level, titleOf(event).replace(/<?[\d.]+ m?s\b/, 'T')];
let server;
beforeAll(async () => {
  server = await start(app);
});

test.each([
  ['cheap', 'info', 'fs.existsSync at SITE blocked for T'],
  ['few', 'info', 'fs.existsSync at SITE blocked for T in 3 calls'],
  ['medium', 'warning', 'Atomics.wait at SITE blocked for T'],
  ['slow', 'error', 'Atomics.wait at SITE blocked for T'],
  ['stall', 'error', 'render at SITE stalled for T (in harness)'],
])('%s has the level %s', async (route, level, title) => {
  expect((await server.eventsOf(route)).map(outline)).toEqual([
    [level, title.replace('SITE', app.at(route))],
  ]);
});

test('many short calls are one error, whose title gives their sum and their number', async () => {
  const events = await server.eventsOf('many');
  expect(events.map(outline)).toEqual([
    ['error', `Atomics.wait at ${app.at('many')} blocked for T in 100 calls`],
  ]);
  const [, time, unit] = / for ([\d.]+) (m?s) /.exec(titleOf(events[0]));
  const { duration_ms: durationMs } = events[0].contexts.blocking;
  expect(durationMs).toBeGreaterThanOrEqual(300);
  expect((time * (unit === 's' ? 1000 : 1)) / durationMs).toBeCloseTo(1, 0.9);
});

test('the level option sets every level', async () => {
  const events = await (await start(app, { level: 'info' })).eventsOf('cheap', 'slow', 'stall');
  expect(events.map(({ level }) => level)).toEqual(['info', 'info', 'info']);
});

test('only a block of a higher level, or ten times the worst so far, skips the cooldown', async () => {
  const events = [];
  const levelsAfter = async (ms) => {
    const added = await server.eventsOf(`wait?${ms}`);
    events.push(...added);
    return added.map((event) => (siteOf(event) === app.at('wait') ? event.level : titleOf(event)));
  };
  expect(await levelsAfter(0)).toEqual(['info']);
  expect(await levelsAfter(2)).toEqual(['warning']);
  expect(await levelsAfter(3)).toEqual([]);
  expect(await levelsAfter(50)).toEqual(['error']);
  expect(await levelsAfter(150)).toEqual([]);
  expect(await levelsAfter(800)).toEqual(['error']);
  expect(issuesOf(events)).toHaveLength(1);
  expect(events.map(({ contexts }) => contexts.blocking.count)).toEqual([1, 1, 2, 2]);
});

test('with no cooldown each call is a detection of its own', async () => {
  const events = await (await start(app, { cooldownMs: 0 })).eventsOf('few');
  expect(events.map((event) => [siteOf(event), event.contexts.blocking.count])).toEqual(
    Array(3).fill([app.at('few'), 1]),
  );
});
