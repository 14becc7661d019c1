import { quietStdioMs } from '../policy/rules';
import type { Host } from './host';
import type { Monitor } from './monitor';
import type { Moment, Owner, Turn } from './turn';

/** The running monitors, with the early exits that the hot path may take because all of them would agree. */
export class Monitors {
  running: readonly Monitor[] = [];
  minDurationMs = 0;
  quietStdioMs = 0;
  hangThresholdMs = Infinity;
  isModuleLoadingQuiet = true;
  /** One of them wants every call, and each on its own. */
  isExhaustive = false;
  /** A debug log wants to hear even of calls that an early exit would turn away. */
  isExplaining = false;

  constructor(private readonly host: Host) {}

  set(running: readonly Monitor[]): void {
    const all = running.map(({ settings }) => settings);
    this.running = running;
    this.minDurationMs = Math.min(...all.map(({ minDurationMs }) => minDurationMs));
    this.quietStdioMs = Math.min(
      ...all.map((settings) => (settings.allow.stdio ? quietStdioMs(settings) : 0)),
    );
    this.hangThresholdMs = Math.min(...all.map(({ hangThresholdMs }) => hangThresholdMs || Infinity));
    this.isModuleLoadingQuiet = all.every(({ allow }) => allow.moduleLoading);
    this.isExhaustive = all.some(({ cooldownMs }) => cooldownMs === 0);
    this.isExplaining = running.some(({ reporter }) => reporter.explain);
  }

  /** Safe inside a probe, which is why it uses no method of arrays. */
  readMoment(): Moment {
    const owners: Owner[] = [];
    for (let index = 0, monitor; (monitor = this.running[index]); index++) {
      const { reporter } = monitor;
      const context = reporter.readContext();
      if (context !== undefined)
        owners[owners.length] = { reporter, context, identity: reporter.identify?.(context) };
    }
    const { waiting, inFlight, hasHttp2Streams, soleRequest } = this.host.requests;
    const suppressedBy = this.host.suppression.current();
    return { owners, suppressedBy, waiting, inFlight, hasHttp2Streams, soleRequest };
  }

  currentJob(): object | undefined {
    for (const { reporter } of this.running) if (reporter.currentJob) return reporter.currentJob();
    return undefined;
  }

  submit(turn: Turn): void {
    this.forEach(({ pipeline }) => pipeline.submit(turn));
  }

  /** A failure stays with its monitor and never reaches the app. */
  forEach(visit: (monitor: Monitor) => void): void {
    for (const monitor of this.running) {
      try {
        visit(monitor);
      } catch (error) {
        monitor.log.failed('The blocking monitor', error);
      }
    }
  }

  /** For work that reads the app's or the SDK's objects, from a place where an error would end the process. */
  attempt<Result>(run: () => Result): Result | undefined {
    try {
      return run();
    } catch (error) {
      this.forEach(({ log }) => log.failed('The blocking monitor', error));
      return undefined;
    }
  }

  readonly explain = (message: string): void => this.forEach(({ log }) => log.say(message));
}

/** With contexts that later changes by the app do not reach. Not for probes. */
export function keepMoment(moment: Moment): Moment {
  const owners = moment.owners.map((owner) => ({
    ...owner,
    context: owner.reporter.keepContext?.(owner.context) ?? owner.context,
  }));
  return { ...moment, owners };
}
