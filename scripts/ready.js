// Installs and builds whatever is missing or out of date, so that every npm script works on a fresh clone.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const changedAt = (file) => fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  console.error(`> ${command}`);
  execSync(command, { cwd: root, stdio: ['ignore', process.stderr, process.stderr] });
}

if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error');
}
const sources = fs
  .readdirSync(path.join(root, 'src'), { recursive: true })
  .map((file) => path.join('src', file));
if (changedAt('dist/index.d.cts') < Math.max(...['rollup.config.mjs', ...sources].map(changedAt))) {
  run('npm run --silent build');
}
