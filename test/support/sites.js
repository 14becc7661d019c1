// Drives the stack layer from source, on real stacks of real files.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { blameCall } from '../../src/analysis/blame/blame-call.ts';
import { captureStack, toFrames } from '../../src/stack/capture/capture.ts';
import { CallSites } from '../../src/stack/sites/call-site.ts';
import { toPath } from '../../src/util/paths.ts';
import { runInSlices } from '../../src/util/task.ts';
import { temporaryFolder, writeFiles } from './app.js';

/** Runs `main` of the files with a global `block()`, and gives the blame for each time it was called. */
export async function blameFor(
  files,
  { main = 'app.js', name = 'app', cause = 'call', after, log = () => {} } = {},
) {
  const folder = toPath(path.join(temporaryFolder(), name));
  writeFiles(folder, typeof files === 'string' ? { [main]: files } : files);
  const stacks = [];
  globalThis.block = function block() {
    stacks.push(
      toFrames(captureStack(block)).filter(
        ({ file }) => !file.includes('/test/') && !file.includes('vitest'),
      ),
    );
  };
  // As deployed: older than the process.
  for (const file of fs.readdirSync(folder, { recursive: true }))
    fs.utimesSync(path.join(folder, file), 1, 1);
  await createRequire(import.meta.url)(path.join(folder, main)).done;
  after?.(folder);
  const sites = new CallSites(folder, log);
  const blames = [];
  for (const frames of stacks) {
    blames.push(
      await runInSlices(
        cause === 'call' ? blameCall(sites, frames, 'block') : sites.siteOf('stall', frames[0]),
      ),
    );
  }
  sites.close();
  return blames;
}

export async function fingerprintsFor(files, options) {
  return (await blameFor(files, options)).map(({ fingerprint }) => fingerprint.join(''));
}
