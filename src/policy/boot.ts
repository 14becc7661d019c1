// Tells a process's boot and shutdown from the rest of its life, by when a block happened.

/** What has happened to the process so far. Times are on the clock of `now()`. */
export interface Milestones {
  /** When its first ten servers began to listen. */
  readonly listenedAt: readonly number[];
  /** When it first listened or took a request. */
  readonly servingSince: number | undefined;
  /** When it last got SIGTERM or SIGINT, began to exit, or closed its last server. */
  readonly stoppingSince: number | undefined;
}

// A process that lives on after this was not shutting down: it may only have looked for a free port.
const LONGEST_SHUTDOWN_MS = 30_000;

export function isShutdown({ servingSince, stoppingSince }: Milestones, at: number): boolean {
  if (servingSince === undefined || stoppingSince === undefined) return false;
  return at >= stoppingSince && at < stoppingSince + LONGEST_SHUTDOWN_MS;
}

export class BootWindows {
  constructor(
    private readonly milestones: Milestones,
    private readonly initAt: number,
    private readonly windowMs: number,
  ) {}

  /** Whether work at `at` is by `now` known to have been boot. */
  wasBoot(at: number, now: number): boolean {
    const { servingSince } = this.milestones;
    const windowEndsAt = this.endOfWindowAround(at);
    if (servingSince === undefined) return windowEndsAt !== undefined && now >= windowEndsAt;
    return windowEndsAt !== undefined || at < servingSince;
  }

  /** Until the process serves, any work may turn out to be part of a slow boot. Gives when it no longer can. */
  undecidedUntil(at: number): number {
    return this.milestones.servingSince === undefined
      ? (this.endOfWindowAround(at) ?? at + this.windowMs)
      : 0;
  }

  /** How long after `init` it is at `at` or, in a process that serves, how long after it began to. */
  ageMsAt(at: number): number {
    return at - Math.max(this.initAt, this.milestones.servingSince ?? 0);
  }

  /** Undefined when `at` lies in no window: neither the one after `init`, nor one after a `listen`. */
  endOfWindowAround(at: number): number | undefined {
    const start =
      [this.initAt, ...this.milestones.listenedAt].findLast((startedAt) => startedAt <= at) ?? this.initAt;
    const end = Math.max(start, this.initAt) + this.windowMs;
    return at < end ? end : undefined;
  }
}
