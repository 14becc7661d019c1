// Runs the user's command with the preload in each of its Node processes, and gathers what they found.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { readConfiguration } from '../reporting/log/environment';
import type { LogStyle } from '../reporting/log/format';
import type { Request } from './arguments';
import { runChild } from './child';
import type { Ending } from './ending';
import { type Assignment, ASSIGNMENT_VARIABLE, ENDING_FILE, ENDING_POLL_MS } from './protocol';
import { readResults, type Results } from './results';
import { UsageError } from './usage-error';

export interface Outcome extends Results {
  ending: Ending;
  style: LogStyle;
}

const PRELOAD = fileURLToPath(new URL('preload.cjs', import.meta.url));
// One poll notices the signal, and a later one saves what the analysis has found since.
const SAVING_MS = 3 * ENDING_POLL_MS;

/** The preload goes first, so that other preloads take the wrapped APIs. Yarn's loader is needed to read it, though. */
export function nodeOptionsWith(preload: string, existing = ''): string {
  const own = `--require "${preload.replace(/["\\]/g, '\\$&')}"`;
  return (existing.includes('.pnp.') ? `${existing} ${own}` : `${own} ${existing}`).trim();
}

/** Checks all the variables once, so that a bad one does not make each process fail. */
function readStyle(env: NodeJS.ProcessEnv): LogStyle {
  try {
    return readConfiguration(env).style;
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
}

export async function watchCommand(
  { name, command }: Request,
  variables: NodeJS.ProcessEnv = {},
): Promise<Outcome> {
  const style = readStyle(process.env);
  const folder = fs.mkdtempSync(path.resolve(os.tmpdir(), 'sentry-blocking-detection-'));
  const env = {
    ...process.env,
    ...variables,
    NODE_OPTIONS: nodeOptionsWith(PRELOAD, process.env.NODE_OPTIONS),
    [ASSIGNMENT_VARIABLE]: JSON.stringify({ name, folder } satisfies Assignment),
  };
  async function letProcessesSave(): Promise<void> {
    // The signal has to be passed on even if the file cannot be made.
    await fs.promises.writeFile(path.join(folder, ENDING_FILE), '').catch(() => undefined);
    await sleep(SAVING_MS);
  }
  try {
    const ending = await runChild(command, env, letProcessesSave);
    return { ...(await readResults(folder)), ending, style };
  } finally {
    // On Windows, a process that outlives the command can keep its file from being removed.
    await fs.promises.rm(folder, { recursive: true, force: true }).catch(() => undefined);
  }
}
