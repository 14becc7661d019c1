import { RUNTIME } from '../../util/runtime';

const DEFAULT_THREADS = 4;
const MAX_THREADS = 1024;

/** Reads `UV_THREADPOOL_SIZE` as libuv does. */
export function poolSizeFor(variable: string | undefined): number {
  if (variable === undefined) return DEFAULT_THREADS;
  const size = parseInt(variable, 10) || 1;
  return size < 0 ? MAX_THREADS : Math.min(size, MAX_THREADS);
}

// It is read at load, since the app's own change of the variable mostly comes after libuv has read it.
// Deno has no such pool, and would ask for permission to read it.
export const POOL_THREADS = poolSizeFor(RUNTIME === 'node' ? process.env.UV_THREADPOOL_SIZE : undefined);
/** libuv keeps the other half of the threads free of DNS lookups. */
export const LOOKUP_THREADS = Math.ceil(POOL_THREADS / 2);
