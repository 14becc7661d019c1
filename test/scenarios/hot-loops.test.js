import { expect, test } from 'vitest';
import { createApp, siteOf } from '../support/app.js';

// Every call has the same argument, and the cheap site is at neither end of its request.
const appWith = (exists) =>
  createApp({
    'node_modules/finder/index.js': `
      const look = (path, depth) => (depth ? look(path, depth - 1) : require('fs').existsSync(path));
      module.exports = (path) => look(path, 5);`,
    'app.js': `
      const { init, serve } = require('harness');
      const Sentry = init({ stallThresholdMs: false, allow: { dependencyOneOffs: false } });
      const exists = ${exists};
      function loop() {
        for (let call = 0; call < 600; call++) exists(__filename); // @hot
      }
      async function route(excuse) {
        await null;
        loop();
        excuse(() => exists(__filename)); // @cheap
        loop();
      }
      const routes = { plain: () => route((run) => run()), excused: () => route(Sentry.withoutBlockingDetection) };
      serve(routes, { hasWatchdog: false });`,
  });

test.each([
  ['directly', "require('fs').existsSync"],
  ['deep in one dependency', "require('finder')"],
])('a hot loop does not hide a site in its middle, both calling %s', async (_, exists) => {
  const app = appWith(exists);
  const events = await (await app.serve()).eventsOf(...Array(60).fill('plain'));
  expect(events.map(siteOf)).toEqual([app.at('hot'), app.at('cheap')]);
});

test('an excused site in the middle of a hot loop stays quiet', async () => {
  const app = appWith("require('fs').existsSync");
  const events = await (await app.serve()).eventsOf(...Array(60).fill('excused'));
  expect(events.map(siteOf)).toEqual([app.at('hot')]);
});
