// Under the `run` and `check` commands, each watched thread appends JSON lines to a file of its own, and the command
// merges the files afterwards. A file needs no running event loop, and what is in it survives a process that is killed.
import fs from 'node:fs';
import path from 'node:path';
import { threadId } from 'node:worker_threads';
import type { Detection } from '../../detection';
import { epochMs } from '../../util/runtime';
import { addTotals, type Totals } from '../ranking';

/** Describes a call site. `path` is the whole path of its file. */
interface SiteLine {
  detection: Detection;
  path?: string | undefined;
}

/** What a site that has been described has blocked for since its last such line. */
interface TotalsLine {
  fingerprint: string;
  totals: Totals;
}

export type ResultLine = SiteLine | TotalsLine;

export const RESULTS_EXTENSION = '.jsonl';
// A thread's later sites are left out of the command's table.
const MAX_SITES = 10_000;
// These are taken at load, because a test may replace them with mocks.
const { openSync, writeSync } = fs;

export class ResultsFile {
  readonly #descriptor: number;
  readonly #described = new Set<string>();
  readonly #unsaved = new Map<string, Totals>();

  /** @throws if the file cannot be made, as when the command has ended and removed the folder. */
  constructor(folder: string) {
    // A long run can use a process id twice.
    const name = `${process.pid}-${threadId}-${epochMs()}${RESULTS_EXTENSION}`;
    this.#descriptor = openSync(path.join(folder, name), 'a');
  }

  describe(detection: Detection, path?: string): void {
    this.#write({ detection, path });
  }

  /** Adds to the site's totals, which reach the file at the next `save`. A new site is described at once. */
  add(detection: Detection, path: string | undefined): void {
    const { count, totalMs, maxMs, estimated, requestsDelayed } = detection;
    const fingerprint = detection.fingerprint.join('');
    if (!this.#described.has(fingerprint)) {
      if (this.#described.size === MAX_SITES) return;
      this.#described.add(fingerprint);
      this.describe(detection, path);
    }
    const totals = { count, totalMs, maxMs, estimated, requestsDelayed };
    this.#unsaved.set(fingerprint, addTotals(this.#unsaved.get(fingerprint), totals));
  }

  save(): void {
    const unsaved = [...this.#unsaved];
    this.#unsaved.clear();
    for (const [fingerprint, totals] of unsaved) this.#write({ fingerprint, totals });
  }

  #write(line: ResultLine): void {
    writeSync(this.#descriptor, `${JSON.stringify(line)}\n`);
  }
}
