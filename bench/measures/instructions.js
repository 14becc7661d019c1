// For when CPU time is too noisy to show 2%.
import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { LAB, start } from '../lab.js';
import { loadOn, MODES, openStreams, STREAMS, TARGET } from '../load.js';
import { median, progress, row, spread } from '../report.js';

const PAIRS = Number(process.env.PAIRS ?? 3);
const WARM_UP = 10_000;
// Switching the count on holds the loop for seconds. That brings on a probe, after which V8 optimises again.
const SETTLE = 1500;
const COUNTED = 2500;
// V8's helper threads and its timing-led heuristics would make the count differ more from run to run.
const FLAGS = ['--single-threaded', '--predictable-gc-schedule', '--hash-seed=1', '--random-seed=1'];

const KNOWN_CALLS = [
  ['one known call', 'one', 1.05],
  ['ten known calls', 'ten', 1.1],
];
const RUNS = [
  ...MODES.map(([suffix, env]) => ({
    suffix,
    env,
    routes: [['a healthy request', 'healthy', TARGET], ...(suffix ? [] : KNOWN_CALLS)],
  })),
  { suffix: `, beside ${STREAMS} streams`, streams: STREAMS, routes: KNOWN_CALLS },
];

/** One count for each route. */
async function countInstructions(env, { routes, streams = 0 }) {
  const output = `${LAB}/callgrind.${env.TOOL}`;
  const valgrind = [
    'valgrind',
    '--quiet',
    '--tool=callgrind',
    '--instr-atstart=no',
    `--callgrind-out-file=${output}`,
  ];
  const app = await start(
    [...FLAGS, '--require', './slow-clock.cjs', 'express.cjs'],
    { ...env, SLOWDOWN: '50' },
    valgrind,
  );
  const control = (flag) => promisify(execFile)('callgrind_control', [flag, String(app.child.pid)]);
  const loads = routes.map(([, route]) => loadOn(app.port, route));
  await openStreams(app.port, streams);
  for (const load of loads) await load(WARM_UP / 2 / loads.length);
  app.child.kill('SIGUSR2');
  for (const load of loads) await load(WARM_UP / 2 / loads.length);
  await control('--instr=on');
  for (const load of loads) await load(SETTLE / loads.length);
  for (const load of loads) {
    await control('--zero');
    await load(COUNTED);
    await control('--dump');
  }
  await app.stop();
  return loads.map((_, index) =>
    Number(/^(?:summary|totals): (\d+)/m.exec(fs.readFileSync(`${output}.${index + 1}`, 'utf8'))[1]),
  );
}

export async function instructions(env) {
  if (spawnSync('valgrind', ['--version']).error) throw new Error('Counting instructions needs valgrind.');
  const rows = [];
  for (const run of RUNS) {
    const pairs = [];
    while (pairs.length < PAIRS) {
      progress(`instructions${run.suffix}`, pairs.length + 1, PAIRS);
      const count = (TOOL) => countInstructions({ ...env, ...run.env, TOOL }, run);
      const [alone, ours] = await Promise.all([count('sentry'), count('ours')]);
      pairs.push(ours.map((each, index) => each / alone[index]));
    }
    run.routes.forEach(([name, , target], index) => {
      const ratios = pairs.map((pair) => pair[index]);
      rows.push(
        row(`instructions, ${name}${run.suffix}`, `${target} ×`, median(ratios) <= target, {
          ours: spread(ratios, 3, ' ×'),
        }),
      );
    });
  }
  return rows;
}
