import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from './app.js';

export const CLI = path.join(ROOT, 'dist/cli.mjs');
export const NODE = process.execPath;

/** Runs the command in the app's folder. A test of ours may itself run under GitHub Actions. */
export function cli(app, args, { env, ...options } = {}) {
  return app.run([CLI, ...args], { ...options, env: { GITHUB_ACTIONS: '', ...env } });
}

export const readIn = (app, file) => fs.readFileSync(path.join(app.folder, file), 'utf8');
export const placeOf = ({ callSite }) => `${callSite.file}:${callSite.line}`;

/** Runs `check`, and adds its JSON report and the sorted places of the sites in it. */
export async function checkAndRead(app, command, options) {
  const result = await cli(app, ['check', '--json', 'out/report.json', '--', ...command], options);
  const report = JSON.parse(readIn(app, 'out/report.json'));
  return { ...result, report, places: report.sites.map(placeOf).sort() };
}
