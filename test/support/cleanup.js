import { afterAll } from 'vitest';

const KEY = Symbol.for('test cleanups');

/** Runs when the test file is done. */
export function atEnd(cleanup) {
  (globalThis[KEY] ??= []).push(cleanup);
}

afterAll(async () => {
  for (const cleanup of (globalThis[KEY] ?? []).splice(0).reverse()) await cleanup();
});
