import fs from 'node:fs';
import { now } from './runtime';
import { withoutLogCommands } from './text';

const STDERR = 2;
const FULL_PIPE_WAIT_MS = 200;
const { writeSync } = fs;

/** Straight to the descriptor: that works at exit and from the watchdog, and a closed pipe raises no event. */
export function writeToStderr(text: string): void {
  let bytes = Buffer.from(withoutLogCommands(text));
  for (const deadline = now() + FULL_PIPE_WAIT_MS; bytes.length > 0 && now() < deadline;) {
    try {
      bytes = bytes.subarray(writeSync(STDERR, bytes));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return;
    }
  }
}
