import { setTimeout as sleep } from 'node:timers/promises';
import { startReceiver } from '../../sample-app/demo/receiver.js';
import { start, TOOLS } from '../lab.js';
import { byTool, progress, row } from '../report.js';

const ADDED = TOOLS.slice(1);
// node-native reports from its own thread, where a flush does not reach.
const SETTLE_MS = 1000;

const request = (route) => (get) => get(route);
const together = (get, count, route) => Promise.all(Array.from({ length: count }, () => get(route)));
/** Over connections that are open already, so that the requests arrive together. */
const bursts = (times, count, route) => async (get) => {
  await together(get, count, 'asyncRead');
  for (let sent = 0; sent < times; sent++) await together(get, count, route);
};
const BLOCKING = [
  ['a short `readFileSync`', 'shortRead'],
  ['a long `pbkdf2Sync`', 'longHash'],
  ['a long `execSync`', 'childProcess'],
  ['a busy loop', 'busyLoop'],
  ['regex backtracking', 'backtracking'],
  ['a big `JSON.parse`', 'bigParse'],
  ['an `await` loop', 'awaitLoop'],
  ["an addon's call after an `await`", 'addonCall'],
  ['a huge digest', 'bigDigest'],
  ['a stall in a worker thread', 'workerStall'],
  [
    '120 ms on every request',
    'shortStall',
    async (get) => {
      for (let sent = 0; sent < 15; sent++) await get('shortStall').then(() => sleep(100));
    },
  ],
  ['a burst of 50 renders of 40 ms', 'render', bursts(2, 50, 'render')],
  ['hashes that fill the thread pool', 'login', bursts(4, 16, 'login')],
  ['an endless loop', 'endlessLoop', (get) => (get('endlessLoop').catch(() => {}), sleep(6500))],
];
const HEALTHY = [
  ['asynchronous reads', request('asyncRead')],
  ['logging', request('logging')],
  ['a slow lazy `require`', request('lazyRequire')],
  ['300 short requests at once', (get) => together(get, 300, 'shortWork')],
  ['bursts of 400 requests of 1 ms', bursts(4, 400, 'quick')],
  ['50 renders that yield in between', request('slices')],
  ['a busy thread pool that keeps moving', bursts(10, 100, 'asyncRead')],
  [
    'a stopped process',
    async (get, child) => {
      child.kill('SIGSTOP');
      await sleep(1000);
      child.kill('SIGCONT');
    },
  ],
];

async function eventsOf(TOOL, act) {
  const receiver = await startReceiver();
  const app = await start(['scenarios.cjs'], { SENTRY_DSN: receiver.dsn, TOOL });
  await sleep(SETTLE_MS);
  const atStart = receiver.events.length;
  await act(async (route) => (await fetch(`http://127.0.0.1:${app.port}/${route}`)).text(), app.child);
  await sleep(SETTLE_MS);
  await app.stop();
  receiver.close();
  return receiver.events.slice(atStart);
}

// Lenient: any event with the function anywhere in its stack counts, however many events there are.
const names = (events, route) =>
  events.some(({ exception }) =>
    exception.values[0].stacktrace?.frames.some((frame) => frame.function?.endsWith(route)),
  );

export async function accuracy() {
  const scenarios = [
    ...BLOCKING.map(([name, route, act = request(route)]) => [
      `finds ${name}`,
      act,
      (events) => (names(events, route) ? 'right' : events.length > 0 ? 'wrong place' : 'missed'),
    ]),
    ...HEALTHY.map(([name, act]) => [
      `quiet on ${name}`,
      act,
      (events) => (events.length === 0 ? 'right' : 'false alarm'),
    ]),
  ];
  const rows = [];
  for (const [name, act, judge] of scenarios) {
    progress('accuracy', rows.length + 1, scenarios.length);
    const cells = {};
    for (const tool of ADDED) cells[tool] = judge(await eventsOf(tool, act));
    rows.push(row(name, '', undefined, cells));
  }
  const score = (tool) => `${rows.filter((cells) => cells[tool] === 'right').length} of ${rows.length}`;
  return [...rows, row('scenarios right', '', undefined, byTool(ADDED, score))];
}
