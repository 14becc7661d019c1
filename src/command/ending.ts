import os from 'node:os';

/** How a process ended. */
export interface Ending {
  code: number;
  signal?: NodeJS.Signals;
}

// A shell adds this to the number of the signal that ended a process.
const SIGNAL_BASE = 128;

export function endingOf(code: number | null, signal: NodeJS.Signals | null): Ending {
  return signal ? { code: SIGNAL_BASE + os.constants.signals[signal], signal } : { code: code ?? 0 };
}

/** Ends this process the same way. A shell stops a script only if its command was ended by Ctrl-C's own signal. */
export async function endAs({ code, signal }: Ending): Promise<void> {
  process.exitCode = code;
  if (!signal || process.platform === 'win32') return;
  await new Promise((resolve) => process.stderr.write('', resolve));
  process.kill(process.pid, signal);
}
