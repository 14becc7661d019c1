import fs from 'node:fs';
import type { WriteStream } from 'node:tty';
import { now } from './runtime';
import { withoutLogCommands } from './text';

const STDERR = 2;
const FULL_PIPE_WAIT_MS = 200;
const { writeSync } = fs;

let windowsConsole: WriteStream | false | undefined;

/** A Windows console reads bytes in its own code page. A terminal stream converts the text, and is synchronous. */
function openWindowsConsole(): WriteStream | false {
  if (process.platform !== 'win32') return false;
  try {
    const tty = process.getBuiltinModule('node:tty');
    return tty.isatty(STDERR) && new tty.WriteStream(STDERR).on('error', () => undefined);
  } catch {
    return false;
  }
}

/** Straight to the descriptor: that works at exit and from the watchdog, and a closed pipe raises no event. */
export function writeToStderr(text: string): void {
  windowsConsole ??= openWindowsConsole();
  if (windowsConsole) return void windowsConsole.write(withoutLogCommands(text));
  let bytes = Buffer.from(withoutLogCommands(text));
  for (const deadline = now() + FULL_PIPE_WAIT_MS; bytes.length > 0 && now() < deadline;) {
    try {
      bytes = bytes.subarray(writeSync(STDERR, bytes));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
    }
  }
}
