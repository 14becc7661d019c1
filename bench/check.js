// `node bench/check.js FOLDER COMMAND…`: what `check` adds to a project's tests, and whether it finds the same sites.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const RUNS = 5;
const CLI = fileURLToPath(new URL('../dist/cli.mjs', import.meta.url));
const [folder, ...command] = process.argv.slice(2);
const report = path.join(os.tmpdir(), `blocking-check-${process.pid}.json`);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function timed(program, ...args) {
  const startedAt = performance.now();
  const { status } = spawnSync(program, args, { cwd: folder, stdio: 'ignore' });
  return { seconds: (performance.now() - startedAt) / 1000, status };
}

const pairs = [];
const timesSeen = new Map();
for (let run = 0; run < RUNS; run++) {
  const alone = timed(...command);
  const checked = timed(process.execPath, CLI, 'check', '--json', report, '--', ...command);
  const { exitCode, processes, sites } = JSON.parse(fs.readFileSync(report, 'utf8'));
  fs.rmSync(report);
  if (alone.status !== 0 || exitCode !== 0) throw new Error(`The tests failed: ${alone.status}, ${exitCode}`);
  for (const { id, kind, callSite } of sites) {
    const name = `${kind} ${id} ${callSite.file}`;
    timesSeen.set(name, (timesSeen.get(name) ?? 0) + 1);
  }
  pairs.push(checked.seconds / alone.seconds);
  console.log(
    `${alone.seconds.toFixed(1)} s alone, ${checked.seconds.toFixed(1)} s in ${processes} watched processes`,
  );
}
console.log(`The median ratio is ${median(pairs).toFixed(2)}.`);
for (const [name, times] of timesSeen) console.log(`Seen in ${times} of ${RUNS} runs: ${name}`);
