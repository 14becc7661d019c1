// An imported module's top level can go on after an `await`, to finish loading or to consume a queue for ever.
import { expect, test } from 'vitest';
import { createApp, functionOf } from '../support/app.js';
import { PRELUDE, sitesOf, start } from '../support/servers.js';

const app = createApp({
  'consumer.mjs': `import { on } from 'node:events';
    import { spin } from 'harness';
    import fs from 'node:fs';
    import * as Sentry from '@sentry/node';
    fs.statSync('.');
    for await (const [name, done] of on(process, 'message for the consumer')) {
      if (name === 'wait') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50); // @wait
      if (name === 'scoped') Sentry.withIsolationScope(() => fs.readdirSync('.')); // @scoped
      if (name === 'long') Sentry.withIsolationScope(function long() { spin(1200); }); // @long
      done();
    }`,
  'awaits.mjs': `import fs from 'node:fs';
    await fs.promises.stat('.');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);`,
  'imports-that.mjs': `import './awaits.mjs';
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);`,
  'plain.mjs': `Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);`,
  'script.js': `${PRELUDE}
    import('./imports-that.mjs');`,
  'in-test.js': `require('sentry-blocking-detection/testing').assertNoBlocking(() => import('./imports-that.mjs'));`,
  'app.js': `${PRELUDE}
    const NAME = 'message for the consumer';
    serve({ lazy: async () => void (await import('./imports-that.mjs')) });
    import('./consumer.mjs');
    jobs({
      plain: () => import('./plain.mjs'),
      async consume(name) {
        while (process.listenerCount(NAME) === 0) await sleep(1);
        await new Promise((done) => process.emit(NAME, name, done));
      },
    });`,
});
const inConsumer = (marker) => app.at(marker, 'consumer.mjs');

async function sitesAfter(line, startupWindowMs) {
  const server = await start(app, { startupWindowMs });
  await server.job(line);
  return sitesOf(await server.take());
}

test("a consumer's loop is reported once the start-up window is over", async () => {
  expect(await sitesAfter('consume wait', 0)).toEqual([inConsumer('wait')]);
  expect(await sitesAfter('consume wait', 600_000)).toEqual([]);
});

test('its jobs are reported even inside that window, and a long one is no long import', async () => {
  const server = await start(app, { startupWindowMs: 600_000 });
  for (const name of ['scoped', 'long']) await server.job(`consume ${name}`);
  const events = await server.take();
  expect([sitesOf(events), events.map(functionOf)]).toEqual([
    ['scoped', 'long'].map(inConsumer),
    ['fs.readdirSync', 'long'],
  ]);
});

test('a module with no await is loading, however late it is imported', async () => {
  expect(await sitesAfter('plain', 0)).toEqual([]);
});

test('a module that a request imports is loading after an await too', async () => {
  expect(await (await start(app, { startupWindowMs: 0 })).eventsOf('lazy')).toEqual([]);
});

test.each(['script.js', 'in-test.js'])('so is one that %s imports', async (file) => {
  const { code, events } = await app.run(file);
  expect([code, events]).toEqual([0, []]);
});
