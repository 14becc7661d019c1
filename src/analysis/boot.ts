// Tells a process's boot and shutdown from the rest of its life, by when a block happened.

/** What has happened to the process so far. Times are on the clock of `now()`. */
export interface Milestones {
  /** When its first ten servers began to listen. */
  readonly listenedAt: readonly number[];
  /** When it first listened or took a request. */
  readonly servingSince: number | undefined;
  /** From when it got SIGTERM or SIGINT, began to exit or closed its last server, until it has outlived that. */
  readonly stopping: { readonly since: number; readonly until: number } | undefined;
}

export function isShutdown({ servingSince, stopping }: Milestones, at: number): boolean {
  return servingSince !== undefined && stopping !== undefined && at >= stopping.since && at < stopping.until;
}

export class BootWindows {
  constructor(
    private readonly milestones: Milestones,
    readonly initAt: number,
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
