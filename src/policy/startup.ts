import type { Frame } from '../stack/frame';
import { entryScriptPhase } from './module-loading';

/** Tells start-up from the rest of a process's life, by when a block happened. Times come from the caller. */
export class Startup {
  servingSince: number | undefined;

  constructor(
    readonly windowEndsAt: number,
    private readonly entryScript: string | undefined,
  ) {}

  /** Whether this ended start-up. */
  beginServing(at: number): boolean {
    if (!this.isOpen(at)) return false;
    this.servingSince = at;
    return true;
  }

  isOpen(at: number): boolean {
    return this.servingSince === undefined && at < this.windowEndsAt;
  }

  wasBeforeServing(at: number): boolean {
    return at < (this.servingSince ?? -Infinity);
  }

  judge(startedAt: number, frames: readonly Frame[], now: number): 'start-up' | 'hold' | 'report' {
    if (this.isOpen(now)) return 'hold';
    if (this.wasBeforeServing(startedAt)) return 'start-up';
    if (startedAt >= this.windowEndsAt) return 'report';
    const phase = entryScriptPhase(frames, this.entryScript);
    const isBoot = this.servingSince === undefined ? phase !== undefined : phase === 'first run';
    return isBoot ? 'start-up' : 'report';
  }

  /** A slow boot may still end in a server that listens, so its hang waits for the window to end. */
  hangMayBeSentAt(startedAt: number, frames: readonly Frame[], thresholdMs: number): number {
    if (this.judge(startedAt, frames, this.windowEndsAt) === 'start-up')
      return this.windowEndsAt + thresholdMs;
    return this.isOpen(startedAt) ? this.windowEndsAt : startedAt;
  }
}
