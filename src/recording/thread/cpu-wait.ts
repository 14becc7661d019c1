import fs from 'node:fs';
import { runUntraced } from '../../util/untraced';

const TEXT_BYTES = 64;
const SPACE = 0x20;
const ZERO = 0x30;
const ONLY_ZEROS = [ZERO, SPACE, ZERO, SPACE, ZERO];
const { closeSync, openSync, readlinkSync, readSync } = fs;

/**
 * The file with Linux's three counters for the running thread, under a name that other threads can use too. The
 * second counter is the nanoseconds for which the thread was ready but not running.
 */
export function findCpuCounters(): string | undefined {
  try {
    return process.platform === 'linux'
      ? `/proc/${runUntraced(() => readlinkSync('/proc/thread-self'))}/schedstat`
      : undefined;
  } catch {
    // There is no /proc, or the permission model refuses it.
    return undefined;
  }
}

/** Tells how long a thread has waited for a CPU. Elsewhere than on Linux, it never has. */
export class CpuWait {
  #lastMs = 0;
  readonly #text = new Uint8Array(TEXT_BYTES);
  #descriptor: number | undefined;

  /** The total when it was last read. */
  get lastMs(): number {
    return this.#lastMs;
  }

  /** False where the counters cannot be read. A kernel that does not keep them can also give three zeros. */
  get isCounted(): boolean {
    return this.#descriptor !== undefined && !ONLY_ZEROS.every((byte, index) => this.#text[index] === byte);
  }

  open(counters: string | undefined): void {
    try {
      if (counters) this.#descriptor ??= runUntraced(() => openSync(counters, 'r'));
    } catch {
      // The kernel keeps no such counters, or the thread has ended.
    }
    this.read();
  }

  /** The total so far, in milliseconds. */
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
      // Too little stack is left, or the thread has ended.
    }
    return this.#lastMs;
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
