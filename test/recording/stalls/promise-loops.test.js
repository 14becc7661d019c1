import { describe, expect, test } from 'vitest';
import { blocking, createApp, functionOf, issuesOf, siteOf } from '../../support/app.js';
import { ownTimeLoop } from '../../support/servers.js';

// A step that ends in native code gives a probe almost no chance to land in the loop's own function.
const LOOPS = `
  const { init, ownNow, serve, sleep, watchdog } = require('harness');
  const { promiseHooks } = require('v8');
  const hooks = { set: 0, removed: 0 };
  const { createHook } = promiseHooks;
  promiseHooks.createHook = (callbacks) => {
    const remove = createHook(callbacks);
    // Node sets its own for AsyncLocalStorage, and those have a \`before\`.
    if (callbacks.before) return remove;
    hooks.set++;
    return () => (hooks.removed++, remove());
  };
  const { startBlockingMonitor, withoutBlockingDetection } = require('sentry-blocking-detection');
  const text = 'x'.repeat(1e5);
  const cached = async (key) => key;
  async function bare() { ${ownTimeLoop(400)} await null; } // @bare
  async function lookups() { ${ownTimeLoop(400)} await cached(1); } // @lookups
  async function native(ms = 400) {
    ${ownTimeLoop('ms')} await text.toUpperCase(); // @native
  }
  async function yielding() {
    for (const end = Date.now() + 400; Date.now() < end; await new Promise(setImmediate))
      for (let step = 0; step < 5; step++) await text.toUpperCase();
  }`;

/** Without Sentry, no AsyncLocalStorage puts promise hooks under the probe on Node 20 and 22 either. */
async function monitored(body) {
  const app = createApp(`${LOOPS}
    const sites = [];
    const onDetection = ({ callSite }) => sites.push(callSite && \`\${callSite.function} \${callSite.file}:\${callSite.line}\`);
    const monitor = startBlockingMonitor({ stallThresholdMs: 100, cooldownMs: 0, allow: { startup: false }, onDetection });
    watchdog().then(async () => {
      await sleep(1);
      ${body}
      await sleep(1);
      await monitor.stop();
      console.log(JSON.stringify({ sites, hooks }));
    });`);
  const { stdout, stderr } = await app.run();
  expect(stderr).toBe('');
  return { app, ...JSON.parse(stdout) };
}

describe('an await loop is charged to its own function every time', () => {
  const routes = ['bare', 'lookups', 'native'];

  test.each(routes)('%s, without Sentry, and leaves no promise hook behind', async (name) => {
    const { app, sites, hooks } = await monitored(
      `for (let run = 0; run < 4; run++) await ${name}(), await sleep(1);`,
    );
    expect(sites).toEqual(Array(4).fill(`${name} ${app.at(name)}`));
    expect(hooks.removed).toBe(hooks.set);
    if (name === 'native') expect(hooks.set).toBeGreaterThan(0);
  });

  test.each([
    ['after a tick', 'process.nextTick(resolve)'],
    ['between two immediates', 'setImmediate(resolve), setImmediate(() => {})'],
    ['after a callback', `require('fs').stat('.', resolve)`],
  ])('when Node runs it %s', async (_, resume) => {
    const { app, sites } = await monitored(`
      for (let run = 0; run < 3; run++) {
        await sleep(1);
        await new Promise((resolve) => (${resume}));
        await native();
      }`);
    expect(sites).toEqual(Array(3).fill(`native ${app.at('native')}`));
  });

  test('with its request, and as a hang when it never ends', async () => {
    const app = createApp(`${LOOPS}
      init({ stallThresholdMs: 100, hangThresholdMs: 1500, cooldownMs: 0 });
      serve({ native: () => native(), forever: () => native(Infinity) });`);
    const server = await app.serve();
    const stalls = await server.eventsOf('native', 'native', 'native');
    expect(stalls.map((event) => [functionOf(event), event.request.url])).toEqual(
      Array(3).fill(['native', `${server.url}/native`]),
    );
    server.get('forever').catch(() => {});
    await expect.poll(() => blocking(server.receiver.events)).toHaveLength(4);
    server.child.kill('SIGKILL');
    const events = blocking(server.receiver.events);
    expect([events[3].tags['blocking.kind'], siteOf(events[3])]).toEqual(['hang', app.at('native')]);
    expect(issuesOf(events)).toHaveLength(1);
  });
});

test.each([
  ['lets the event loop turn', 'await yielding();'],
  ['is suppressed', 'await withoutBlockingDetection(native);'],
])('an await loop that %s is quiet, and gets no promise hook', async (_, body) => {
  expect(await monitored(body)).toMatchObject({ sites: [], hooks: { set: 0 } });
});
