// One app that meets every rule, under each way of reporting.
import { expect, test } from 'vitest';
import { RULES } from '../../src/analysis/rules.ts';
import { createApp, siteOf } from '../support/app.js';
import { PAGES } from '../support/docs.js';
import { CLOCK, PRELUDE, rulesIn, start } from '../support/servers.js';

// A real wait for a CPU would be taken off a call's made-up time, so the app gets no counters of such waits.
// Where stalls are detected it needs them.
const NO_CPU_COUNTERS = `if (JSON.parse(process.env.OPTIONS).stallThresholdMs === false) {
  const fs = require('fs'), { readlinkSync } = fs;
  fs.readlinkSync = (path) => (path === '/proc/thread-self' ? 'missing' : readlinkSync(path));
}`;

const app = createApp({
  'clock.js': CLOCK + NO_CPU_COUNTERS,
  'lazy.js': `require('fs').readdirSync('.');`,
  'node_modules/dep/index.js': `module.exports = () => require('fs').readFileSync(__filename).length;`,
  'app.js': `require('./clock.js');
    ${PRELUDE}
    const dep = require('dep');
    const { startBlockingMonitor, withoutBlockingDetection } = require('sentry-blocking-detection');
    const onDetection = (detection) => console.error(JSON.stringify({ record: 'detection', ...detection }));
    const monitor = process.env.MONITOR && startBlockingMonitor({ ...options, onDetection });
    const server = serve({
      cheap: () => instantly(() => fs.readdirSync('.')), // @cheap
      medium: () => instantly(() => fs.statSync('.', { get bigint() { skip(2); } })), // @medium
      slow: () => Atomics.wait(...pause(100)), // @slow
      lazy: () => void require('./lazy.js'),
      log: () => fs.writeSync(1, '\\n'),
      dep: () => instantly(() => dep()),
      id: () => instantly(() => require('crypto').randomFillSync(Buffer.alloc(8))), // @id
      excused: () => withoutBlockingDetection(() => fs.statSync('.')),
      ignored: () => fs.lstatSync('.'),
      check: () => instantly(() => {
        fs.existsSync(__filename); // @exists
        fs.readFileSync(__filename); // @read
      }),
      render() { spin(130); },
    }, { hasWatchdog });
    jobs({
      background: () => instantly(() => fs.readFileSync(__filename)), // @background
      stop() {
        server.close();
        Atomics.wait(...pause(100)); // @shutdown
      },
      exit: async () => (await monitor?.stop(), process.exit()),
    });`,
});

const ROUTES = ['cheap', 'medium', 'slow', 'lazy', 'log', 'dep', 'id', 'excused', 'ignored', 'check'];
const OPTIONS = { startupWindowMs: 0, stallThresholdMs: false, ignore: [{ api: 'lstatSync' }] };
const at = (levels) =>
  Object.entries(levels)
    .map(([marker, level]) => `${app.at(marker)} ${level}`)
    .sort();
const REPORTED = at({ cheap: 'info', medium: 'warning', slow: 'error', read: 'info' });
const NAMED = [
  ...'moduleLoading stdio dependencyOneOffs randomIds sameCause backgroundOneOffs shutdown'
    .split(' ')
    .map((name) => `allow.${name}`),
  'withoutBlockingDetection',
  'ignore',
];
const outline = (events) => events.map((event) => `${siteOf(event)} ${event.level}`).sort();

async function drive(server, routes = ROUTES) {
  for (const route of routes) await server.get(route);
  await server.job('background');
  await server.job('stop');
  return server;
}

/** The JSON lines that the app has written by the time it has exited. */
async function recordsOf(server) {
  server.child.stdin.write('exit');
  const lines = (await server.ended).stderr.trim().split('\n');
  const records = lines.map((line) => JSON.parse(line));
  return {
    reported: records
      .filter(({ record }) => record === 'detection')
      .map(({ callSite, level }) => `${callSite.file}:${callSite.line} ${level}`)
      .sort(),
    log: records.flatMap(({ record, message }) => (record === 'debug' ? message : [])).join('\n'),
  };
}

test("the SDK's debug log names the rule that kept each site quiet, and changes no report", async () => {
  const server = await drive(await start(app, OPTIONS, { sdkOptions: { debug: true } }));
  expect(outline(await server.take())).toEqual(REPORTED);
  await expect.poll(() => rulesIn(server.stdout)).toEqual(expect.arrayContaining(NAMED));
  expect(server.stdout).toContain(`Not reported at ${app.at('exists')}: allow.sameCause.`);
});

test('log mode follows the same rules, gives the same levels and names the same reasons', async () => {
  const env = {
    NO_SDK: '1',
    BLOCKING_DETECTION_FORMAT: 'json',
    BLOCKING_DETECTION_DEBUG: 'true',
    BLOCKING_DETECTION_STARTUP_WINDOW_MS: '0',
    BLOCKING_DETECTION_STALL_THRESHOLD_MS: 'false',
    BLOCKING_DETECTION_IGNORE: JSON.stringify(OPTIONS.ignore),
  };
  const args = ['--require', './clock.js', '--require', 'sentry-blocking-detection/register', 'app.js'];
  const { reported, log } = await recordsOf(await drive(await start(app, OPTIONS, { env, args })));
  expect(reported).toEqual(REPORTED);
  expect(rulesIn(log)).toEqual(expect.arrayContaining(NAMED));
});

test('startBlockingMonitor follows the same rules', async () => {
  const server = await start(app, OPTIONS, { env: { NO_SDK: '1', MONITOR: '1' } });
  expect((await recordsOf(await drive(server))).reported).toEqual(REPORTED);
});

test('options bring back the reporting of 0.1: every call an error of its own, and no short stall', async () => {
  const server = await start(app, {
    ...OPTIONS,
    stallThresholdMs: undefined,
    level: 'error',
    repeatedStallMs: false,
    allow: { shutdown: false, backgroundOneOffs: false, randomIds: false, sameCause: false },
    ignore: [...OPTIONS.ignore, { api: 'cpuWait' }, { api: 'garbageCollection' }],
  });
  await drive(server, [...ROUTES, ...Array(8).fill('render')]);
  const markers = ['cheap', 'medium', 'slow', 'id', 'exists', 'read', 'background', 'shutdown'];
  expect(outline(await server.take())).toEqual(
    at(Object.fromEntries(markers.map((each) => [each, 'error']))),
  );
});

test('the test helpers join no calls and excuse no random bytes', async () => {
  const { stdout } = await createApp(`const fs = require('fs');
    require('sentry-blocking-detection/testing').collectBlocking(() => {
      fs.existsSync(__filename);
      fs.readFileSync(__filename);
      require('crypto').randomFillSync(Buffer.alloc(8));
    }).then((detections) => console.log(JSON.stringify(detections.map(({ api }) => api).sort())));`).run();
  expect(JSON.parse(stdout)).toEqual(['crypto.randomFillSync', 'fs.existsSync', 'fs.readFileSync']);
});

test('docs/rules.md has a row for each rule, in order, which names its switch', () => {
  const { text } = PAGES.find(({ page }) => page === 'docs/rules.md');
  const rows = [...text.split('## Same cause')[0].matchAll(/^\| `(allow\.)?(\w+)` /gm)];
  expect(rows.map(([, allow, name]) => [name, allow !== undefined])).toEqual(
    RULES.map(({ name, hasSwitch = false }) => [name, hasSwitch]),
  );
});
