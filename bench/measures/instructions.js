// For when CPU time is too noisy to show 2%.
import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { promisify } from 'node:util';
import { LAB, start } from '../lab.js';
import { loadOn, MODES, TARGET } from '../load.js';
import { median, progress, row, spread } from '../report.js';

const PAIRS = 3;
const WARM_UP = 10_000;
// Switching the count on holds the loop for seconds. That brings on a probe, after which V8 optimises again.
const SETTLE = 2500;
const COUNTED = 5000;
// V8's helper threads and its timing-led heuristics would make the count differ more from run to run.
const FLAGS = ['--single-threaded', '--predictable-gc-schedule', '--hash-seed=1', '--random-seed=1'];

async function countInstructions(env) {
  const output = `${LAB}/callgrind.${env.TOOL}`;
  const valgrind = [
    'valgrind',
    '--quiet',
    '--tool=callgrind',
    '--instr-atstart=no',
    `--callgrind-out-file=${output}`,
  ];
  const app = await start([...FLAGS, 'express.cjs'], { ...env, SLOWDOWN: '50' }, valgrind);
  const control = (flag) => promisify(execFile)('callgrind_control', [flag, String(app.child.pid)]);
  const load = loadOn(app.port);
  await load(WARM_UP);
  await control('--instr=on');
  await load(SETTLE);
  await control('--zero');
  await load(COUNTED);
  await control('--dump');
  await app.stop();
  return Number(/^(?:summary|totals): (\d+)/m.exec(fs.readFileSync(`${output}.1`, 'utf8'))[1]);
}

export async function instructions(env) {
  if (spawnSync('valgrind', ['--version']).error) throw new Error('Counting instructions needs valgrind.');
  const rows = [];
  for (const [suffix, mode] of MODES) {
    const ratios = [];
    while (ratios.length < PAIRS) {
      progress(`instructions${suffix}`, ratios.length + 1, PAIRS);
      const count = (TOOL) => countInstructions({ ...env, ...mode, TOOL });
      const [alone, ours] = await Promise.all([count('sentry'), count('ours')]);
      ratios.push(ours / alone);
    }
    const cells = { ours: spread(ratios, 3, ' ×') };
    rows.push(row(`instructions per request${suffix}`, `${TARGET} ×`, median(ratios) <= TARGET, cells));
  }
  return rows;
}
