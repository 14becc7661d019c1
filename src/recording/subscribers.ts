import { quietStdioMs } from '../analysis/rules';
import type { Host } from '../monitor/host';
import type { Monitor } from '../monitor/monitor';
import type { Turn } from './turn';

/** The running monitors, with the early exits that the hot path may take because all of them would agree. */
export class Monitors {
  running: readonly Monitor[] = [];
  minDurationMs = 0;
  quietStdioMs = 0;
  isModuleLoadingQuiet = true;
  /** One of them wants every call, and each on its own. */
  isExhaustive = false;
  /** A debug log wants to hear even of calls that an early exit would turn away. */
  isExplaining = false;

  constructor(private readonly host: Host) {}

  set(running: readonly Monitor[]): void {
    const all = running.map(({ settings }) => settings);
    this.running = running;
    this.host.thread.watchers = running;
    this.minDurationMs = Math.min(...all.map(({ minDurationMs }) => minDurationMs));
    this.quietStdioMs = Math.min(
      ...all.map((settings) => (settings.allow.stdio ? quietStdioMs(settings) : 0)),
    );
    this.isModuleLoadingQuiet = all.every(({ allow }) => allow.moduleLoading);
    this.isExhaustive = all.some(({ cooldownMs }) => cooldownMs === 0);
    this.isExplaining = running.some(({ reporter }) => reporter.explain);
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

  readonly explain = (message: string): void => this.forEach(({ log }) => log.say(message));
}
