import crypto from 'node:crypto';
import { promisify } from 'node:util';

const pbkdf2 = promisify(crypto.pbkdf2);
const JOB_MS = 2500;
// A line is named only if its tasks are seen to end within about two seconds, so each is short even on a busy machine.
const ROUNDS = 100_000;

/** Derives keys for customers, `atOnce` at a time, until its time is up. Gives how many it did. */
async function derive(atOnce, timeMs) {
  const deadline = Date.now() + timeMs;
  let done = 0;
  async function next() {
    while (Date.now() < deadline) await pbkdf2(`customer ${done++}`, 'salt', ROUNDS, 32, 'sha512');
  }
  await Promise.all(Array.from({ length: atOnce }, next));
  return done;
}

// The event loop stays free, but every file read waits behind these for one of four threads.
export const deriveKeys = () => derive(60, JOB_MS);

export const deriveKeysInTurn = () => derive(1, JOB_MS / 5);
