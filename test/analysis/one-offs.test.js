import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../replay/replay.js';
import { repeat } from '../support/requests.js';
import { createApp } from '../support/app.js';
import * as servers from '../support/servers.js';

const calls = loadRecording('calls');
const run = (steps, allow) => sitesOf(calls.start({ allow }).run(...steps));

describe("a dependency's cheap calls", () => {
  test('are quiet while they fill a cache, and reported when a later request reads the same file', () => {
    expect(run(['templateA', 'templateB'])).toEqual([]);
    expect(run(['templateA', 'templateB', 'templateA'])).toEqual([calls.at('template')]);
  });

  test('do not recur across the microtasks and ticks of one callback', () => {
    expect(run(['templateTwice'])).toEqual([]);
  });

  test.each([
    ['once they have added up to 100 ms, though no path came twice', 9, 0, 11],
    ['never for their waits for a CPU', 90, 88, -1],
  ])('are reported %s', (_, durationMs, waitMs, firstReported) => {
    const replay = calls.start();
    const rounds = Array.from({ length: 20 }, (_, round) => {
      const [turn] = replay.turnsOf('templateA');
      const [call] = turn.callbacks[0].calls;
      const tally = { ...call.tally, totalMs: durationMs, maxMs: durationMs };
      Object.assign(call, { paths: [round + 1], durationMs, waitMs, tally });
      return replay.analyse([turn]);
    });
    expect(rounds.findIndex((detections) => detections.length > 0)).toBe(firstReported);
  });

  test('are reported at once with allow.dependencyOneOffs off', () => {
    expect(run(['templateA'], { dependencyOneOffs: false })).toEqual([calls.at('template')]);
  });
});

test.each([
  ["a dependency's slow call", 'slowDependency'],
  ['an API given to markAsBlocking', 'marked'],
  ["the app's own call, however cheap,", 'cheap'],
])('%s counts from the first request', (_, step) => {
  expect(run([step])).toEqual([calls.at(step)]);
});

describe("the app's calls outside a request", () => {
  test('are quiet until the same file comes again', () => {
    expect(run(['backgroundA', 'backgroundB'])).toEqual([]);
    expect(run(['backgroundA', 'backgroundB', 'backgroundA'])).toEqual([calls.at('save')]);
  });

  test.each([
    ['slow', 'backgroundSlow', 'wait'],
    ['marked', 'backgroundMarked', 'backgroundMarked'],
    ['in a job with an isolation scope of its own', 'job', 'save'],
  ])('are reported at once when %s', (_, step, marker) => {
    expect(run([step])).toEqual([calls.at(marker)]);
  });

  test('are reported at once with allow.backgroundOneOffs off', () => {
    expect(run(['backgroundA'], { backgroundOneOffs: false })).toEqual([calls.at('save')]);
  });
});

describe('crypto.randomFillSync', () => {
  const steps = [...repeat(3, 'id'), 'ownId'];

  test('is quiet while it is cheap, however often it comes, and reported when it is slow', () => {
    expect(run([...steps, 'slowId'])).toEqual([calls.at('slowId')]);
  });

  test('is reported with allow.randomIds off', () => {
    expect(run(steps, { randomIds: false })).toEqual([calls.at('id'), calls.at('ownId')]);
  });
});

test("a real template engine's reads are quiet with its cache, and recur on one keep-alive connection without", async () => {
  const pages = Array.from({ length: 20 }, (_, index) => `${index}.ejs`);
  const app = createApp({
    ...Object.fromEntries(pages.map((page) => [page, '<p><%= 1 %></p>'])),
    'app.js': `${servers.PRELUDE}
      const ejs = require('ejs');
      serve({
        cached: ({ url }) => ejs.renderFile(url.split('?')[1], {}, { cache: true }),
        uncached: ({ socket }) => ejs.renderFile('0.ejs').then(() => socket.remotePort), // @uncached
      }, { hasWatchdog });`,
  });
  const server = await servers.start(app, { stallThresholdMs: false });
  expect(await server.eventsOf(...repeat(2, ...pages.map((page) => `cached?${page}`)))).toEqual([]);

  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const get = async () => {
    const response = await new Promise((resolve) => http.get(`${server.url}/uncached`, { agent }, resolve));
    return (await response.toArray()).join('');
  };
  const clientPorts = await Promise.all([get(), get(), get()]);
  agent.destroy();
  expect(new Set(clientPorts).size).toBe(1);
  expect(servers.sitesOf(await server.take())).toEqual([app.at('uncached')]);
});
