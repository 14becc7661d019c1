import { setTimeout } from 'node:timers/promises';
import bcrypt from 'bcrypt';

const STORED_HASH = '$2b$13$Qe/JPMe5YVNbXcYpR92CPeqBM5.CFLlrZ.ZPOCtO5LEpDh5w2KhVS';

// Stands in for a database.
const findUser = () => setTimeout(1, { hash: STORED_HASH });

// The time goes on a native addon, which no stack sample can interrupt.
export async function logIn(password) {
  const user = await findUser();
  return bcrypt.compareSync(password, user.hash);
}

export async function logInAsync(password) {
  const user = await findUser();
  return bcrypt.compare(password, user.hash);
}
