import fs from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { folderOf, foldersUpFrom, toPath } from '../util/paths';

export interface AppLayout {
  appRoot: string;
  entryScript: string | undefined;
}

/** The working directory may be gone, and the permission model may refuse any path. */
function attempt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function findEntryScript(): string | undefined {
  const script = process.argv[1];
  if (!script) return undefined;
  // The argument may lack its extension, name a folder or be a link; stacks show the real file.
  return attempt(() => toPath(createRequire(script).resolve(script)));
}

export function nearestPackage(start: string): string {
  for (const folder of foldersUpFrom(start)) {
    if (attempt(() => fs.existsSync(`${folder}/package.json`))) return folder;
  }
  return start;
}

export function findAppLayout(configuredRoot: string | undefined): AppLayout {
  const entryScript = findEntryScript();
  if (configuredRoot !== undefined) {
    const root = attempt(() => fs.realpathSync(configuredRoot)) ?? attempt(() => resolve(configuredRoot));
    return { appRoot: toPath(root ?? configuredRoot), entryScript };
  }
  // A launcher such as `next start` or a test runner is a dependency, run from the app's folder.
  const isAppScript = entryScript !== undefined && !entryScript.includes('/node_modules/');
  const start = isAppScript ? folderOf(entryScript) : toPath(attempt(() => process.cwd()) ?? '/');
  return { appRoot: nearestPackage(start), entryScript };
}
