// Says which call sites `check` counts. Tests, their helpers and tools block all the time, and none of that ships.
import fs from 'node:fs';
import type { Setup } from '../../analysis/context';
import type { Finding } from '../../analysis/finding';
import { folderOf, isAbsolute, isInside } from '../../util/paths';

// A name that is wrongly taken for a test's hides blocking in silence, so these are only the common conventions.
const TEST_FOLDER =
  /^(tests?|specs?|e2e|cypress|fixtures|mocks|__\w+__|test(ing)?[-_]?(utils?|helpers?|support))$/i;
const TEST_FILES = [
  /(^|[._-])test\.|^test-/,
  /\.(spec|e2e|e2e-spec)\./,
  /^(jest|vitest|mocha)[._-]/,
  /^(setup[._-]?tests?|tests?[._-]?(setup|utils?|helpers?)|global[._-]?(setup|teardown))\./i,
];
// Runners load these to map each error's stack, which they then do for whichever line reads it.
const STACK_MAPPERS = new Set(['source-map-support', '@cspotcode/source-map-support']);

const { existsSync } = fs;

export function isTestCode(file: string): boolean {
  const folders = file.split('/');
  const name = folders.pop() as string;
  return folders.some((folder) => TEST_FOLDER.test(folder)) || TEST_FILES.some((test) => test.test(name));
}

/** A tool's config lies beside a package.json. A file such as `src/database.config.js` is the app's. */
function isToolConfig(path: string): boolean {
  const name = path.slice(path.lastIndexOf('/') + 1);
  return name.startsWith('.') || (name.includes('.config.') && existsSync(`${folderOf(path)}/package.json`));
}

/** Undefined for a finding that counts. The reason is what the debug log prints. */
export function reasonNotToCount({ site, requester }: Finding, { appRoot }: Setup): string | undefined {
  const { callSite, origin, packages } = site;
  if (!callSite || !origin || !isAbsolute(origin.file)) return 'check: no file';
  const isFormatting = site.isInFormatter || site.api === 'Error.prepareStackTrace';
  if (isFormatting || packages.some((name) => STACK_MAPPERS.has(name))) return 'check: stack mapping';
  if (origin.role === 'app' && (isTestCode(callSite.file) || isToolConfig(origin.file)))
    return 'check: test or config';
  const isProjects = origin.role === 'app' && isInside(appRoot, origin.file);
  return isProjects || requester.isInRequest ? undefined : 'check: dependency outside a request';
}
