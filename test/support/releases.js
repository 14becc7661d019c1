// Builds an earlier release from this repository's history.
import fs from 'node:fs';
import path from 'node:path';
import { ROOT, temporaryFolder } from './app.js';
import { exec } from './install.js';

export const RELEASES = { '0.3.0': '1950b4e', '0.3.1': '1c7a590' };

/** Gives the folder of the built package. It uses this checkout's dependencies. */
export async function buildCommit(commit) {
  const folder = path.join(temporaryFolder(), 'package');
  await exec('git', ['clone', '--quiet', '--no-checkout', ROOT, folder], ROOT);
  await exec('git', ['checkout', '--quiet', commit], folder);
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(folder, 'node_modules'), 'junction');
  await exec('npm', ['run', 'build'], folder);
  return folder;
}
