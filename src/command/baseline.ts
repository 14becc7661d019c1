// Baseline format 1, described in docs/testing.md. Users commit this file, so every later release must read it.
import fs from 'node:fs';
import { writeJson } from './output';
import type { SeenSite } from './results';
import { UsageError } from './usage-error';

/** Only `fingerprint` is compared. The other fields are for whoever reviews the file. */
export interface Entry {
  file?: string | undefined;
  function?: string | undefined;
  api?: string | undefined;
  source?: string | undefined;
  fingerprint: string;
}

export const DEFAULT_BASELINE = 'blocking-baseline.json';
const VERSION = 1;
const CONFLICT_MARKER = /^(<{7}|={7}|>{7})( |$)/;

/** The decoder drops a byte order mark. Windows PowerShell saves redirected text as UTF-16. */
function decode(bytes: Buffer): string {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  return new TextDecoder(encoding).decode(bytes);
}

function parse(text: string): Entry[] {
  const conflict = text.split(/\r\n?|\n/).findIndex((line) => CONFLICT_MARKER.test(line));
  if (conflict >= 0)
    throw new Error(
      `line ${conflict + 1} is a merge-conflict marker. Keep either side, then run check --update.`,
    );
  let content: { version?: unknown; sites?: unknown } | null;
  try {
    content = JSON.parse(text) as typeof content;
  } catch (error) {
    throw new Error(`it is not valid JSON (${(error as Error).message}).`, { cause: error });
  }
  const { version, sites } = content ?? {};
  if (typeof version === 'number' && version > VERSION)
    throw new Error(
      `it has format version ${version}, and this release reads version ${VERSION}. Upgrade sentry-blocking-detection.`,
    );
  if (version !== VERSION || !Array.isArray(sites))
    throw new Error(`it is no baseline, which has "version": ${VERSION} and a list of "sites".`);
  const broken = sites.findIndex((entry: Partial<Entry> | null) => typeof entry?.fingerprint !== 'string');
  if (broken >= 0) throw new Error(`site ${broken + 1} has no "fingerprint".`);
  return sites as Entry[];
}

/**
 * Undefined if there is no such file.
 * @throws UsageError that names the file and the cause.
 */
export function readBaseline(file: string): Entry[] | undefined {
  try {
    return parse(decode(fs.readFileSync(file)));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') return undefined;
    throw new UsageError(`Cannot read the baseline ${file}: ${message}`);
  }
}

/** Leaves out what can differ from run to run: a stall's hottest line, and the first API that a dependency called. */
export function entryOf({ detection, fingerprint }: SeenSite): Entry {
  const { callSite, kind, api } = detection;
  return {
    file: callSite?.file,
    function: callSite?.function,
    api: kind === 'call' && !detection.package ? api : undefined,
    source: kind === 'call' ? callSite?.sourceLine : undefined,
    fingerprint,
  };
}

/** Sorts by code unit, since the order of `localeCompare` depends on the machine. */
export function writeBaseline(file: string, entries: readonly Entry[]): void {
  const keyOf = ({ file = '', fingerprint }: Entry): string => `${file}\0${fingerprint}`;
  writeJson(file, { version: VERSION, sites: entries.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)) });
}
