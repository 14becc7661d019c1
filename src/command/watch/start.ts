// The files in this folder run inside the processes of the user's command.
import { guard } from '../../util/guard';
import { toPath } from '../../util/paths';
import { type Assignment, ASSIGNMENT_VARIABLE } from '../protocol';
import { watchForCheck } from './for-check';
import { watchForRun } from './for-run';

const PACKAGE_MANAGERS = new Set(['npm', 'npx', 'pnpm', 'pnpx', 'yarn', 'yarnpkg', 'corepack']);

/** Their scripts have names such as `npm`, `npm-cli.js`, `pnpm.cjs` and `yarn-4.5.0.cjs`. */
function isPackageManager(script: string): boolean {
  const name = toPath(script).split('/').at(-1) ?? '';
  return PACKAGE_MANAGERS.has(name.replace(/(-cli|-prefix|-\d[\d.]*)?\.[cm]?js$/, ''));
}

/** A process that cannot be watched, such as one that may write no file, runs as it would have. */
export const startWatching = guard((): void => {
  const assignment = process.env[ASSIGNMENT_VARIABLE];
  if (!assignment || isPackageManager(process.argv[1] ?? '')) return;
  const { name, folder } = JSON.parse(assignment) as Assignment;
  if (name === 'run') watchForRun(folder);
  else watchForCheck(folder);
});
