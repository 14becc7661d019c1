// The wiring of the random sample: real beats, probes and requests. The replays test what is made of it.
import { expect, test } from 'vitest';
import { createApp } from '../../support/app.js';
import { PRELUDE, repeatUntilReported, sitesOf, start, titleOf } from '../../support/servers.js';

const app = createApp(`${PRELUDE}
  const { ownNow } = require('harness');
  function dedupe() { for (const end = ownNow() + 30; ownNow() < end; ) for (let i = 0; i < 1e6; i++); } // @dedupe
  async function inSlices() { for (let slice = 0; slice < 220; slice++) dedupe(), await new Promise(setImmediate); }
  serve({ cart: dedupe, item: () => spin(3), inSlices });`);

test('a function that takes 30 ms of every request is reported with its share and a request', async () => {
  const server = await start(app);
  const { events } = await repeatUntilReported(server, 'cart', 1000);
  expect(sitesOf(events)).toEqual([app.at('dedupe')]);
  expect(titleOf(events[0])).toMatch(/^dedupe at .* holds the loop [\d.]+% of the time, \d+ ms at a time$/);
  expect(events[0]).toMatchObject({
    request: { url: expect.stringMatching(/cart$/) },
    tags: { 'blocking.impact': 'high', 'blocking.fix': expect.stringMatching(/^Each run is short/) },
    contexts: { blocking: { estimated: true } },
  });
}, 120_000);

test('the same work in one request that yields is quiet, and so are quick requests', async () => {
  const server = await start(app);
  expect(await server.eventsOf('inSlices', ...Array(500).fill('item'))).toEqual([]);
}, 120_000);
