import { frozenMs, type SharedState, TIME, timeOf } from '../../probe/shared-state';

/** Tells how much of a call may have passed while the whole process stood still, as after SIGSTOP. */
export class CallFreeze {
  #frozenAtStartMs = 0;

  constructor(private readonly shared: SharedState) {}

  begin(at: number): void {
    this.#frozenAtStartMs = frozenMs(this.shared, at);
  }

  /** For the call that began last. `waitMs` is its wait for a CPU, during which a watchdog oversleeps too. */
  end(startedAt: number, endedAt: number, waitMs: number): number {
    const oversleptMs = frozenMs(this.shared, endedAt) - this.#frozenAtStartMs - waitMs;
    if (oversleptMs <= 0) return 0;
    // The freeze may have begun as soon as the watchdog fell asleep, and even a few milliseconds would be an issue.
    return Math.min(endedAt - startedAt - waitMs, oversleptMs + timeOf(this.shared, TIME.patience));
  }
}
