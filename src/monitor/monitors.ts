import { quietStdioMs } from '../policy/rules';
import type { Monitor } from './monitor';

/** The running monitors, with the early exits that the hot path may take because all of them would agree. */
export class Monitors {
  running: readonly Monitor[] = [];
  minDurationMs = 0;
  quietStdioMs = 0;
  isModuleLoadingQuiet = true;
  isExhaustive = false;
  /** A debug log wants to hear even of calls that an early exit would turn away. */
  isExplaining = false;

  set(running: readonly Monitor[]): void {
    const all = running.map(({ settings }) => settings);
    this.running = running;
    this.minDurationMs = Math.min(...all.map(({ minDurationMs }) => minDurationMs));
    this.quietStdioMs = Math.min(
      ...all.map((settings) => (settings.allow.stdio ? quietStdioMs(settings) : 0)),
    );
    this.isModuleLoadingQuiet = all.every(({ allow }) => allow.moduleLoading);
    this.isExhaustive = running.some(({ reporter }) => reporter.exhaustive);
    this.isExplaining = running.some(({ reporter }) => reporter.explain);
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
