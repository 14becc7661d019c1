import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import http from 'node:http';
import { LAB, start, TOOLS } from '../lab.js';
import { byTool, median, progress, row, spread } from '../report.js';

const TARGET = 1.02;
const CONNECTIONS = 16;
const PROCESSES = 4;
const BATCHES = 8;
const BATCH = 500;
const WARM_UP = 3000;
const MODES = [
  ['', {}],
  [', tracing', { TRACING: '1' }],
];

async function load(port, requests) {
  const agent = new http.Agent({ keepAlive: true });
  const options = {
    agent,
    port,
    host: '127.0.0.1',
    method: 'POST',
    path: '/orders/7',
    headers: { 'content-type': 'application/json' },
  };
  const send = () =>
    new Promise((resolve, reject) => {
      const onResponse = (response) =>
        response.statusCode === 200
          ? response.resume().on('end', resolve)
          : reject(new Error(`Status ${response.statusCode}`));
      http.request(options, onResponse).on('error', reject).end('{"product":3,"quantity":2}');
    });
  let sent = 0;
  await Promise.all(
    Array.from({ length: CONNECTIONS }, async () => {
      while (sent++ < requests) await send();
    }),
  );
  agent.destroy();
}

const rotated = (list, by) => list.map((_, index) => list[(index + by) % list.length]);

/** One fresh process a tool, loaded in turns. Gives each tool's CPU time over Sentry alone's. */
async function cpuRatios(env, run) {
  // Neither starting nor going first is always the same tool's lot.
  const tools = rotated(TOOLS, run);
  const apps = await Promise.all(tools.map((TOOL) => start(['express.cjs'], { ...env, TOOL })));
  const cpuTimes = async () => (await Promise.all(apps.map((app) => app.ask()))).map(({ cpuMs }) => cpuMs);
  async function loadInTurns(batches) {
    for (let round = 0; round < batches; round++) {
      for (const app of rotated(apps, round)) await load(app.port, BATCH);
    }
  }
  await loadInTurns(WARM_UP / BATCH);
  const before = await cpuTimes();
  await loadInTurns(BATCHES);
  const spent = (await cpuTimes()).map((cpuMs, index) => cpuMs - before[index]);
  await Promise.all(apps.map((app) => app.stop()));
  return byTool(tools, (tool) => spent[tools.indexOf(tool)] / spent[tools.indexOf('sentry')]);
}

export async function requests(env) {
  const rows = [];
  for (const [suffix, mode] of MODES) {
    const runs = [];
    while (runs.length < PROCESSES) {
      progress(`requests${suffix}`, runs.length + 1, PROCESSES);
      runs.push(await cpuRatios({ ...env, ...mode }, runs.length));
    }
    const of = (tool) => runs.map((run) => run[tool]);
    const cells = byTool(TOOLS, (tool) => spread(of(tool), 3, ' ×'));
    rows.push(row(`CPU per request${suffix}`, `${TARGET} ×`, median(of('ours')) <= TARGET, cells));
  }
  return rows;
}

async function countInstructions(env) {
  const output = `${LAB}/callgrind.${env.TOOL}`;
  const valgrind = [
    'valgrind',
    '--quiet',
    '--tool=callgrind',
    '--instr-atstart=no',
    `--callgrind-out-file=${output}`,
  ];
  // V8's helper threads and its timing-led heuristics would make the count differ from run to run.
  const flags = ['--single-threaded', '--predictable-gc-schedule', '--hash-seed=1', '--random-seed=1'];
  const app = await start([...flags, 'express.cjs'], { ...env, SLOWDOWN: '50' }, valgrind);
  const control = (flag) =>
    execFileSync('callgrind_control', [flag, String(app.child.pid)], { stdio: 'ignore' });
  await load(app.port, WARM_UP);
  control('--instr=on');
  await load(app.port, WARM_UP);
  control('--dump');
  await app.stop();
  return Number(/^(?:summary|totals): (\d+)/m.exec(fs.readFileSync(`${output}.1`, 'utf8'))[1]);
}

/** For when CPU time is too noisy to show 2%. */
export async function instructions(env) {
  if (spawnSync('valgrind', ['--version']).error) throw new Error('Counting instructions needs valgrind.');
  const rows = [];
  for (const [suffix, mode] of MODES) {
    progress('instructions', rows.length + 1, MODES.length);
    const count = (TOOL) => countInstructions({ ...env, ...mode, TOOL });
    const [alone, ours] = await Promise.all([count('sentry'), count('ours')]);
    const cells = { ours: `${(ours / alone).toFixed(3)} ×` };
    rows.push(row(`instructions per request${suffix}`, `${TARGET} ×`, ours / alone <= TARGET, cells));
  }
  return rows;
}
