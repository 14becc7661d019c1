import { type AsyncHook, createHook, type HookCallbacks } from 'node:async_hooks';

// An async hook makes every promise several times slower. The heartbeat that ends it can come 250 ms later.
const LONGEST_ON_MS = 2750;
// Before these versions, a stack overflow in a hook ends the process with code 7, even where the app catches it.
const FIRST_SAFE_MINORS: Record<number, number> = { 20: 20, 22: 22, 24: 13, 25: 3 };
const FIRST_SAFE_MAJOR = 26;

export function isAsyncHookSafe(nodeVersion: string): boolean {
  const [major = 0, minor = 0] = nodeVersion.split('.').map(Number);
  return major >= FIRST_SAFE_MAJOR || minor >= (FIRST_SAFE_MINORS[major] ?? Infinity);
}

/** An async hook that can be switched on and off, and is on for three seconds in all at most. */
export class BriefHook {
  readonly #hook: AsyncHook;
  #leftMs = LONGEST_ON_MS;
  /** While it is on: when its time is up. */
  #endsAt: number | undefined;

  constructor(callbacks: HookCallbacks) {
    // Versions of Node that lack the option ignore it.
    this.#hook = createHook({ ...callbacks, trackPromises: false } as HookCallbacks);
  }

  isSpent(at: number): boolean {
    return this.#endsAt === undefined ? this.#leftMs <= 0 : at >= this.#endsAt;
  }

  switchOn(at: number): void {
    if (this.#endsAt !== undefined || this.#leftMs <= 0) return;
    this.#endsAt = at + this.#leftMs;
    this.#hook.enable();
  }

  switchOff(at: number): void {
    if (this.#endsAt === undefined) return;
    this.#leftMs = this.#endsAt - at;
    this.#endsAt = undefined;
    this.#hook.disable();
  }

  /** Switches it off for good. */
  stop(): void {
    this.#leftMs = 0;
    this.#endsAt = undefined;
    this.#hook.disable();
  }
}
