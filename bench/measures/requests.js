import { start } from '../lab.js';
import { loadOn, MODES, TARGET } from '../load.js';
import { byTool, median, progress, row, spread } from '../report.js';

const SETS = 7;
// It is slow, and far enough from the rest to need fewer.
const SETS_WITH_BLOCKED_AT = 3;
const TURN = 200;
const WARM_UP_TURNS = 30;
const TURNS = 30;

const rotated = (list, by) => list.map((_, index) => list[(index + by) % list.length]);

async function startServer(name, env) {
  const app = await start(['express.cjs'], { ...env, TOOL: name === 'control' ? 'sentry' : name });
  return { ...app, name, load: loadOn(app.port), cpuMs: 0 };
}

/** One fresh process a tool, loaded in turns. Gives each one's CPU time over Sentry alone's. */
async function cpuRatios(env, set) {
  const names = [
    'sentry',
    'control',
    'ours',
    'node-native',
    ...(set < SETS_WITH_BLOCKED_AT ? ['blocked-at'] : []),
  ];
  // Neither starting nor going first is always the same tool's lot.
  const servers = await Promise.all(rotated(names, set).map((name) => startServer(name, env)));
  for (let turn = -WARM_UP_TURNS; turn < TURNS; turn++) {
    for (const server of rotated(servers, turn + WARM_UP_TURNS)) {
      // Only its own turns count: a process waits for most of the time, and `idle` measures that.
      const before = await server.ask();
      await server.load(TURN);
      const after = await server.ask();
      if (turn >= 0) server.cpuMs += after.cpuMs - before.cpuMs;
    }
  }
  await Promise.all(servers.map((server) => server.stop()));
  const alone = servers.find(({ name }) => name === 'sentry');
  return Object.fromEntries(servers.map(({ name, cpuMs }) => [name, cpuMs / alone.cpuMs]));
}

export async function requests(env) {
  const rows = [];
  for (const [suffix, mode] of MODES) {
    const sets = [];
    while (sets.length < SETS) {
      progress(`requests${suffix}`, sets.length + 1, SETS);
      sets.push(await cpuRatios({ ...env, ...mode }, sets.length));
    }
    const of = (name) => sets.flatMap((set) => set[name] ?? []);
    const cell = (name) => spread(of(name), 3, ' ×');
    const cells = byTool(['ours', 'node-native', 'blocked-at'], cell);
    rows.push(
      row(`CPU per request${suffix}`, `${TARGET} ×`, median(of('ours')) <= TARGET, cells),
      row('the noise in that: Sentry alone, twice', '', undefined, { ours: cell('control') }),
    );
  }
  return rows;
}
