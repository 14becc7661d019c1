// Merges the files that the watched threads wrote, by fingerprint.
import fs from 'node:fs';
import path from 'node:path';
import readline from 'node:readline';
import type { Detection } from '../detection';
import { type ResultLine, RESULTS_EXTENSION } from '../reporting/log/results-file';
import { addTotals, type Totals } from '../reporting/ranking';

/** A call site's longest reported detection, with the totals of all processes. */
export interface SeenSite {
  fingerprint: string;
  detection: Detection;
  /** The whole path of the call site's file. */
  path?: string | undefined;
}

export interface Results {
  /** By time blocked. */
  sites: SeenSite[];
  processCount: number;
}

async function* linesOf(file: string): AsyncGenerator<ResultLine> {
  for await (const line of readline.createInterface(fs.createReadStream(file))) {
    try {
      yield JSON.parse(line) as ResultLine;
    } catch {
      // The process was killed while it wrote its last line.
    }
  }
}

function moreTelling(a: Detection | undefined, b: Detection): Detection {
  if (!a?.stack) return b;
  return b.stack && b.durationMs > a.durationMs ? b : a;
}

/** A process that was killed, or hung for good, has described a block that is in none of its totals. */
function withTotals(detection: Detection, totals: Totals | undefined): Detection {
  return totals && totals.totalMs >= detection.totalMs ? { ...detection, ...totals } : detection;
}

export async function readResults(folder: string): Promise<Results> {
  const files = fs.readdirSync(folder).filter((name) => name.endsWith(RESULTS_EXTENSION));
  const described = new Map<string, SeenSite>();
  const totals = new Map<string, Totals>();
  for (const file of files.sort()) {
    for await (const line of linesOf(path.join(folder, file))) {
      if ('totals' in line) {
        totals.set(line.fingerprint, addTotals(totals.get(line.fingerprint), line.totals));
      } else {
        const fingerprint = line.detection.fingerprint.join('');
        const known = described.get(fingerprint);
        const detection = moreTelling(known?.detection, line.detection);
        described.set(fingerprint, { fingerprint, detection, path: known?.path ?? line.path });
      }
    }
  }
  const sites = [...described.values()]
    .map((site) => ({ ...site, detection: withTotals(site.detection, totals.get(site.fingerprint)) }))
    .sort((a, b) => b.detection.totalMs - a.detection.totalMs);
  return { sites, processCount: new Set(files.map((name) => name.split('-')[0])).size };
}
