import path from 'node:path';
import { nearestPackage } from '../stack/app-root';
import { toPath } from '../util/paths';
import { annotationOf } from './annotations';
import type { Request } from './arguments';
import { DEFAULT_BASELINE, type Entry, entryOf, readBaseline, writeBaseline } from './baseline';
import { type Comparison, formatCheck, formatUpdate } from './check-report';
import type { Ending } from './ending';
import { print, say, writeJson } from './output';
import type { SeenSite } from './results';
import { UsageError } from './usage-error';
import { watchCommand } from './watch-command';

const NEW_SITE_EXIT_CODE = 1;

function compare(sites: readonly SeenSite[], baseline: readonly Entry[]): Comparison {
  // A merge can leave an entry in the file twice.
  const entries = new Map(baseline.map((entry) => [entry.fingerprint, entry]));
  const seen = new Set(sites.map(({ fingerprint }) => fingerprint));
  return {
    added: sites.filter(({ fingerprint }) => !entries.has(fingerprint)),
    accepted: [...entries.values()].filter(({ fingerprint }) => seen.has(fingerprint)),
    notSeen: [...entries.values()].filter(({ fingerprint }) => !seen.has(fingerprint)),
  };
}

/** All processes get one root, so that a call site has one fingerprint, wherever a test's script or folder is. */
function findAppRoot(): string {
  const configured = process.env.BLOCKING_DETECTION_APP_ROOT?.trim();
  return configured ? path.resolve(configured) : nearestPackage(toPath(process.cwd()));
}

export async function check(request: Request): Promise<Ending> {
  const file = request.baseline ?? DEFAULT_BASELINE;
  const baseline = readBaseline(file);
  if (!baseline && request.baseline && !request.update)
    throw new UsageError(`Cannot read the baseline ${file}: there is no such file. --update makes it.`);

  const outcome = await watchCommand(request, { BLOCKING_DETECTION_APP_ROOT: findAppRoot() });
  const { sites, processCount, ending, style } = outcome;
  const comparison = compare(sites, baseline ?? []);
  const { added, accepted, notSeen } = comparison;
  if (request.json) {
    const marked = sites.map((site) => ({ ...site.detection, isNew: added.includes(site) }));
    writeJson(request.json, { exitCode: ending.code, processes: processCount, sites: marked, notSeen });
  }

  if (ending.code !== 0) {
    const how = ending.signal ? `was ended by ${ending.signal}` : `failed with exit code ${ending.code}`;
    say(`The command ${how}, so nothing was checked${request.update ? ` and ${file} was left alone` : ''}.`);
    return ending;
  }
  if (processCount === 0)
    throw new UsageError(
      'No Node process was watched. The command has to start one, and pass on NODE_OPTIONS and the BLOCKING_DETECTION_ variables.',
    );
  if (request.update) {
    // A known entry is kept as it is, so that the file changes only when a site does.
    if (!baseline || added.length > 0 || accepted.length !== baseline.length)
      writeBaseline(file, [...accepted, ...added.map(entryOf)]);
    print(process.stderr, formatUpdate(comparison, file));
    return { code: 0 };
  }
  if (process.env.GITHUB_ACTIONS === 'true') {
    const workspace = process.env.GITHUB_WORKSPACE ?? process.cwd();
    // The command's last line may have no end, and an annotation has to start a line.
    const annotations = added.map((site) => `\n${annotationOf(site, workspace)}`);
    if (added.length > 0) print(process.stdout, `${annotations.join('')}\n`);
  }
  print(process.stderr, formatCheck(comparison, { request, file, processCount, style }));
  return { code: added.length > 0 ? NEW_SITE_EXIT_CODE : 0 };
}
