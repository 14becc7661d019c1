// `npm run bench [-- name…]`: this package beside Sentry alone and its peers. See docs/performance.md.
import os from 'node:os';
import { prepareLab, startSink } from './lab.js';
import { accuracy } from './measures/accuracy.js';
import { calls } from './measures/calls.js';
import { idle, startup } from './measures/footprint.js';
import { instructions } from './measures/instructions.js';
import { known, saturated } from './measures/known.js';
import { pause } from './measures/pause.js';
import { requests } from './measures/requests.js';
import { sampling, totals } from './measures/totals.js';
import { formatTable } from './report.js';

const BY_DEFAULT = { requests, known, saturated, calls, idle, startup, pause, accuracy, totals, sampling };
const MEASURES = { ...BY_DEFAULT, instructions };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BY_DEFAULT);
const unknown = names.find((name) => !Object.hasOwn(MEASURES, name));
if (unknown) {
  console.error(`There is no measure ${unknown}. Choose from: ${Object.keys(MEASURES).join(', ')}`);
  process.exit(2);
}

console.error('Installing the packed package and its peers');
prepareLab();
const env = { SENTRY_DSN: await startSink() };
const rows = [];
for (const name of names) {
  const measured = await MEASURES[name](env);
  // A later measure can fail, and a run is long.
  console.error(`\n${formatTable(measured)}\n`);
  rows.push(...measured);
}

console.log(
  `\nNode ${process.version}, ${os.cpus().length} × ${os.cpus()[0].model}. Medians, with quartiles.\n`,
);
console.log(formatTable(rows));
