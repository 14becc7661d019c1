// What a server pays in each request: for cheap calls from known sites, and for being watched at its limit.
import { start } from '../lab.js';
import { loadOn, openStreams, STREAMS } from '../load.js';
import { byTool, median, progress, row, spread } from '../report.js';

const TOOLS = ['sentry', 'ours', 'node-native'];
const SETS = 3;
const WARM_UP = 4000;
const COUNTED = 2000;
const TARGET_MICROSECONDS = 20;
const CASES = [
  ['one known call', 'one', 1],
  ['ten known calls', 'ten', 10],
].flatMap((each) => [
  [...each, 300],
  [...each, Infinity],
]);

const startAll = (env) => Promise.all(TOOLS.map((TOOL) => start(['express.cjs'], { ...env, TOOL })));

async function spent(server, run) {
  const [before, startedAt] = [await server.ask(), performance.now()];
  await run();
  const [wallMs, after] = [performance.now() - startedAt, await server.ask()];
  return { wallMs, callMs: after.callMs - before.callMs };
}

/** For each case, each tool's microseconds in one call. */
async function timesInCall(env, streams) {
  const servers = await startAll(env);
  for (const { port } of servers) await openStreams(port, streams);
  for (const { port } of servers) for (const route of ['one', 'ten']) await loadOn(port, route)(WARM_UP / 2);
  const results = [];
  for (const [, route, calls, perSecond] of CASES) {
    const run = (server) => spent(server, () => loadOn(server.port, route, 8)(COUNTED, perSecond));
    // At a set rate the machine has room for all at once, and then they share its noise.
    const each = perSecond < Infinity ? await Promise.all(servers.map(run)) : [];
    for (const server of servers.slice(each.length)) each.push(await run(server));
    results.push(byTool(TOOLS, (tool) => (each[TOOLS.indexOf(tool)].callMs * 1000) / COUNTED / calls));
  }
  await Promise.all(servers.map((server) => server.stop()));
  return results;
}

export async function known(env) {
  const rows = [];
  for (const streams of [0, STREAMS]) {
    const sets = [];
    while (sets.length < SETS) {
      progress(`known calls, ${streams} streams`, sets.length + 1, SETS);
      sets.push(await timesInCall(env, streams));
    }
    CASES.forEach(([name, , , perSecond], index) => {
      const added = (tool) => sets.map((set) => set[index][tool] - set[index].sentry);
      const alone = median(sets.map((set) => set[index].sentry)).toFixed(0);
      const load = `${perSecond < Infinity ? `${perSecond} a second` : 'saturated'}${streams ? `, ${streams} streams` : ''}`;
      const cells = byTool(TOOLS.slice(1), (tool) => spread(added(tool), 1, ' µs'));
      const isMet = median(added('ours')) <= TARGET_MICROSECONDS;
      rows.push(row(`added to ${name} of ${alone} µs, ${load}`, `${TARGET_MICROSECONDS} µs`, isMet, cells));
    });
  }
  return rows;
}

const CONNECTIONS = 250;
const TURNS = 12;

/** Requests of about a millisecond on many connections, so that each turn of the loop takes 200 ms or more. */
export async function saturated(env) {
  const sets = [];
  while (sets.length < SETS) {
    progress('saturated', sets.length + 1, SETS);
    const servers = (await startAll(env)).map((app) => ({
      ...app,
      load: loadOn(app.port, 'busy', CONNECTIONS),
      turns: [],
    }));
    for (let turn = -2; turn < TURNS; turn++) {
      for (const server of turn % 2 ? servers : servers.toReversed()) {
        const { wallMs } = await spent(server, () => server.load(4 * CONNECTIONS));
        if (turn >= 0) server.turns.push(wallMs);
      }
    }
    await Promise.all(servers.map((server) => server.stop()));
    const lossOf = ({ turns }) =>
      median(turns.map((wallMs, turn) => (1 - servers[0].turns[turn] / wallMs) * 100));
    sets.push(byTool(TOOLS, (tool) => lossOf(servers[TOOLS.indexOf(tool)])));
  }
  const losses = (tool) => sets.map((set) => set[tool]);
  const cells = byTool(TOOLS.slice(1), (tool) => spread(losses(tool), 1, '%'));
  return [row('throughput lost by a saturated healthy server', '2%', median(losses('ours')) <= 2, cells)];
}
