import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import forge from 'node-forge';

const ROUNDS = 60_000;

// The blocking call is inside the dependency; this line is charged with it.
export function hashPassword(password) {
  const key = forge.pbkdf2(password, randomUUID(), ROUNDS, 32, 'sha512');
  return forge.util.bytesToHex(key);
}

export async function hashPasswordAsync(password) {
  const key = await promisify(forge.pbkdf2)(password, randomUUID(), ROUNDS, 32, 'sha512');
  return forge.util.bytesToHex(key);
}
