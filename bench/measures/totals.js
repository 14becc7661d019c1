// How close the totals from the random sample of callbacks are to the truth, and what taking that sample costs.
import { setTimeout as sleep } from 'node:timers/promises';
import { startReceiver } from '../../sample-app/demo/receiver.js';
import { start } from '../lab.js';
import { loadOn } from '../load.js';
import { median, progress, row, spread } from '../report.js';

const RUNS = Number(process.env.RUNS ?? 7);
const SITE_MS = 5000;
const TOLERANCE = 0.25;

const inTurn = (route, ms) => async (get) => {
  for (let spentMs = 0; spentMs < SITE_MS; spentMs += ms) await get(`${route}/${ms}`);
};
const amongQuick = (connections, act) => async (get) => {
  let isDone = false;
  const browse = async () => {
    while (!isDone) await get('quick/1');
  };
  await Promise.all([act(get).then(() => (isDone = true)), ...Array.from({ length: connections }, browse)]);
};
const SITES = [
  ...[12, 25, 50, 70].map((ms) => [`${ms} ms in each request`, inTurn('block', ms)]),
  ['25 ms after an await, on a saturated server', amongQuick(16, inTurn('afterAwait', 25))],
  ['jobs of 20 ms with no pause', (get) => get('jobs/20')],
];

/** What Sentry is told over what is true. A first long stall makes the site an issue, and is in neither. */
async function ratioOf(act) {
  const receiver = await startReceiver();
  const app = await start(['frequent.cjs'], { SENTRY_DSN: receiver.dsn, TOOL: 'ours' });
  const get = async (path) => (await fetch(`http://127.0.0.1:${app.port}/${path}`)).text();
  await sleep(500);
  await get('block/250');
  await act(get);
  const { trueMs } = await app.ask();
  await app.stop();
  receiver.close();
  const [first, ...later] = receiver.events.sort((a, b) => a.timestamp - b.timestamp);
  const ofSite = later.filter(({ tags }) => tags['blocking.id'] === first.tags['blocking.id']);
  return ofSite.reduce((total, { contexts }) => total + contexts.blocking.total_ms, 0) / (trueMs - 250);
}

export async function totals() {
  const rows = [];
  for (const [name, act] of SITES) {
    progress('totals', rows.length + 1, SITES.length);
    const ratios = [];
    while (ratios.length < RUNS) ratios.push(await ratioOf(act));
    const [least, middle, most] = [Math.min(...ratios), median(ratios), Math.max(...ratios)];
    const ours = `${middle.toFixed(2)} × (all from ${least.toFixed(2)} to ${most.toFixed(2)})`;
    rows.push(
      row(`total of 5 s, ${name}`, 'within 25%', least >= 1 - TOLERANCE && most <= 1 + TOLERANCE, { ours }),
    );
  }
  return rows;
}

const SETS = 5;
const PAIRS = 20;
const LOADS = [
  ['16 connections', (port) => loadOn(port), 1000],
  ['8 connections of 1 ms requests', (port) => loadOn(port, 'busy', 8), 250],
];

/** For one process: how much more CPU time a turn takes with the sample than its neighbour does without. */
async function costOf(env, makeLoad, requests) {
  const app = await start(['sampled.cjs'], { ...env, TOOL: 'ours', NO_SAMPLING: '1' });
  const load = makeLoad(app.port);
  await load(12 * requests);
  const turns = [];
  while (turns.length < 2 * PAIRS) {
    // On, off, off, on, so that a rhythm of the garbage collector's does not fall on one side.
    if (turns.length % 2 === 1 || turns.length === 0) app.child.send('switch');
    await load(requests / 10);
    const before = await app.ask();
    await load(requests);
    const after = await app.ask();
    turns.push({ cpuMs: after.cpuMs - before.cpuMs, probes: after.probes - before.probes, isOn: after.isOn });
  }
  await sleep(3000);
  const beforeIdle = await app.ask();
  await sleep(5000);
  const idleProbes = (await app.ask()).probes - beforeIdle.probes;
  await app.stop();

  const [on, off] = [true, false].map((isOn) => turns.filter((turn) => turn.isOn === isOn));
  const rateOf = (some) =>
    (1000 * some.reduce((sum, { probes }) => sum + probes, 0)) /
    some.reduce((sum, { cpuMs }) => sum + cpuMs, 0);
  const percent = median(on.map(({ cpuMs }, index) => (cpuMs / off[index].cpuMs - 1) * 100));
  return { percent, addedProbes: rateOf(on) - rateOf(off), idleProbes };
}

export async function sampling(env) {
  const [rows, idleProbes] = [[], []];
  for (const [name, makeLoad, requests] of LOADS) {
    const sets = [];
    while (sets.length < SETS) {
      progress(`sampling, ${name}`, sets.length + 1, SETS);
      sets.push(await costOf(env, makeLoad, requests));
    }
    const of = (key) => sets.map((set) => set[key]);
    idleProbes.push(...of('idleProbes'));
    rows.push(
      row(`CPU for the sample, ${name}`, '0.5%', median(of('percent')) <= 0.5, {
        ours: spread(of('percent'), 2, '%'),
      }),
      row('probes that it adds, for each second of CPU', '', undefined, {
        ours: spread(of('addedProbes'), 1, ''),
      }),
    );
  }
  const most = Math.max(...idleProbes);
  return [
    ...rows,
    row('probes in 5 s of an idle process, at most', 'none', most === 0, { ours: String(most) }),
  ];
}
