import fs from 'node:fs';

// Linux's three counters for a thread. The second is the nanoseconds for which it was ready but not running.
const COUNTERS = '/proc/thread-self/schedstat';
const TEXT_BYTES = 64;
const SPACE = 0x20;
const ZERO = 0x30;
const { closeSync, openSync, readSync } = fs;

/** Tells how long this thread has waited for a CPU. Elsewhere than on Linux, it never has. */
export class CpuWait {
  /** The total at the last `mark`. Reading it for every callback would cost too much. */
  #beforeCallbackMs = 0;
  #lastMs = 0;
  readonly #text = new Uint8Array(TEXT_BYTES);
  #descriptor: number | undefined;

  get beforeCallbackMs(): number {
    return this.#beforeCallbackMs;
  }

  /** The total when it was last read. */
  get lastMs(): number {
    return this.#lastMs;
  }

  open(): void {
    try {
      if (process.platform === 'linux') this.#descriptor ??= openSync(COUNTERS, 'r');
    } catch {
      // There is no /proc, or the permission model refuses it.
    }
    this.mark();
  }

  /** For between callbacks. */
  mark(): void {
    this.#beforeCallbackMs = this.read();
  }

  /** The total so far, in milliseconds. Safe inside a probe. */
  read(): number {
    if (this.#descriptor === undefined) return this.#lastMs;
    try {
      const text = this.#text;
      const length = readSync(this.#descriptor, text, 0, TEXT_BYTES, 0);
      let nanoseconds = 0;
      let at = 0;
      while (at < length && text[at++] !== SPACE);
      for (; at < length && text[at] !== SPACE; at++)
        nanoseconds = nanoseconds * 10 + (text[at] as number) - ZERO;
      this.#lastMs = nanoseconds / 1e6;
    } catch {
      // Too little stack is left.
    }
    return this.#lastMs;
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
